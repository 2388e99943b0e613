"""The table of a board file that sets up auto-brightness."""

from typing import Annotated

from pydantic import Field

from wledd.base.tables import Number, Points, Switch, Table, Text, Whole
from wledd.policy._ambient_defaults import DEFAULT_CURVE, SAMPLE_INTERVAL_S

__all__ = ["AmbientSettings"]


class AmbientSettings(Table):
    sensor: Annotated[str, Text('an IIO name or label, a path, or "sensor-proxy"')] = Field(
        description="A path may be an IIO device's folder, or a file that holds lux."
    )
    curve: Annotated[
        tuple[tuple[float, float], ...], Points("lux", Number(0, 1e6), rising=True)
    ] = Field(
        DEFAULT_CURVE, description="Percent of `max_brightness`, interpolated in log(1 + lux)."
    )
    auto: Annotated[bool, Switch()] = Field(
        True, description="Whether auto is on, until the user says otherwise."
    )
    interval_ms: Annotated[int, Whole(20, 10_000)] = Field(
        round(SAMPLE_INTERVAL_S * 1000), description="Time between readings."
    )
    screen_lux: Annotated[float, Number(0, 1e5)] = Field(
        0, description="What the sensor sees of the screen itself, at full current."
    )
    zero_patience_ms: Annotated[int, Whole(0, 600_000)] = Field(
        0, description="How long 0 lux is ignored, for a sensor that gives false zeros."
    )
