"""A backlight daemon for MPS white-LED driver chips."""

__version__ = "0.2.0"
