"""Which readings of a light sensor are sound. Every way in for lux asks here."""

# Sunlight is about 100,000 lux.
MOST_LUX = 1e6


def zero_if_dark(lux: float) -> float:
    """Return 0 for a reading just under zero, as a sensor gives in the dark, and any other as is.

    -1 is not such a reading, since drivers and loggers use it to say that they have none.
    """
    return 0.0 if -1 < lux <= 0 else lux
