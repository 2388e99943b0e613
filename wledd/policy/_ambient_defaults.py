"""What auto-brightness starts from. It is apart so that a board with no sensor loads no more."""

SAMPLE_INTERVAL_S = 0.5
DEFAULT_CURVE: tuple[tuple[float, float], ...] = (
    (0, 10),
    (10, 25),
    (100, 45),
    (1000, 70),
    (10000, 100),
)
"""Lux, and the percentage of full brightness at that light."""
