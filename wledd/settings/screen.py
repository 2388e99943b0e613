"""The tables of a board file that tie a backlight to its screen, and to whoever looks at it."""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import Field

from wledd.base.tables import Conflict, Number, OneOf, Table, Text, Whole

__all__ = ["DisplaySettings", "PresenceSettings"]

_Connector = Text('a name in /sys/class/drm without its card, such as "DSI-1"', r"[\w-]+-\d+")


class DisplaySettings(Table):
    connector: Annotated[str, _Connector] | None = Field(
        None, description="The DRM connector to follow. By default, the built-in one."
    )
    on_delay_ms: Annotated[int, Whole(0, 10_000)] = Field(
        0, description="How long the screen must be on before the light is, to hide its noise."
    )
    max_refresh_hz: Annotated[float, Number(1, 5000)] | None = Field(
        None, description="For panel strobing: a custom mode, faster than the connector offers."
    )


class PresenceSettings(Table):
    switch: Annotated[Literal["lid", "proximity"], OneOf(["lid", "proximity"])] | None = Field(
        None, description="An input switch to follow: SW_LID or SW_FRONT_PROXIMITY."
    )
    device: Annotated[str, Text("an input device's name; * and ? match anything")] = Field(
        "*", description="Which devices to open, of those that have the switch."
    )
    sensor: Annotated[str, Text("an IIO name or label, or a path")] | None = Field(
        None, description="In place of a switch: a proximity sensor."
    )
    threshold: Annotated[float, Number(-1e9, 1e9)] | None = Field(
        None,
        description="The raw reading at which a face is near. By default, the sensor's own.",
    )
    hysteresis: Annotated[float, Number(0, 1e9)] = Field(
        0, description="How far past the threshold a reading must go before the face is away."
    )
    near: Annotated[Literal["above", "below"], OneOf(["above", "below"])] = Field(
        "above", description='On which side of the threshold a face is. Distances are "below".'
    )
    delay_ms: Annotated[int, Whole(0, 600_000)] = Field(
        1000, description="How long nobody must be there before the light goes off."
    )
    interval_ms: Annotated[int, Whole(20, 10_000)] = Field(
        200, description="Time between the sensor's readings."
    )

    def conflicts(self) -> Iterator[Conflict]:
        if (self.switch is None) == (self.sensor is None):
            yield Conflict("switch", 'allowed: either switch ("lid", "proximity") or sensor')
        elif self.sensor and self.threshold is None and self.near == "below":
            yield Conflict("threshold", 'required with near = "below"')

    @property
    def dark_reason(self) -> str:
        return "lid" if self.switch == "lid" else "presence"
