"""The wledd and wledctl commands."""
