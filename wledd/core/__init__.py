"""Backlights: requests in, chip outputs out, with limits, supervision and saved state."""
