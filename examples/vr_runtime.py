#!/usr/bin/env python3
"""What a VR runtime says to wledd: set the brightness, and go to 120 Hz. It needs dbus-next."""

import asyncio
import typing

# dbus-next needs this name, which Python 3.15 removed.
vars(typing).setdefault("no_type_check_decorator", lambda decorator: decorator)

from dbus_next import BusType  # noqa: E402
from dbus_next.aio import MessageBus  # noqa: E402

NAME, PATH = "org.wledd.Backlight1", "/org/wledd/Backlight1/hmd"


async def set_refresh_rate(backlight, rate_hz, pulse_us):
    """The amplitude must be down before the duty goes up, and only then may it rise again."""
    old_duty = await backlight.get_strobe_rate() * await backlight.get_strobe_pulse()
    if rate_hz * pulse_us > old_duty:
        await backlight.call_set_strobe(rate_hz, pulse_us)
        change_display_mode(rate_hz, pulse_us)
    else:
        change_display_mode(rate_hz, pulse_us)
        await backlight.call_set_strobe(rate_hz, pulse_us)


def change_display_mode(rate_hz, pulse_us):
    print(f"here the runtime sets its display to {rate_hz:g} Hz, with {pulse_us} µs pulses")


async def main():
    bus = await MessageBus(bus_type=BusType.SYSTEM).connect()
    proxy = bus.get_proxy_object(NAME, PATH, await bus.introspect(NAME, PATH))
    backlight = proxy.get_interface(NAME)
    await backlight.call_set_brightness(await backlight.get_max_brightness() * 7 // 10, 0)
    await set_refresh_rate(backlight, 120.0, 1000)
    print(f"{await backlight.get_current_milliamps():.2f} mA on average")


if __name__ == "__main__":
    asyncio.run(main())
