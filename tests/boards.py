"""Board files for tests, built from keyword arguments."""

import json


def pin(channel):
    return {"chip": "pwmchip0", "channel": channel}


GPIO = {"chip": "gpiochip0", "line": 1}
STROBE = {
    "source": "host",
    "rate_hz": 90,
    "pulse_us": 1000,
    "max_duty": 0.13,
    "max_average_current_ma": 4.0,
}
PANEL = STROBE | {"source": "panel"}
WIDTH = PANEL | {"dimming": "width", "pulse_us": None}

MP3314A = {
    "model": "mp3314a",
    "i2c_bus": 1,
    "strings": [1, 2, 5, 6],
    "riset_kohm": 36.5,
    "max_current_ma": 45,
    "vout_v": 27.7,
    "ovp_v": 34.5,
}
HEADSET = MP3314A | {
    "riset_kohm": 25,
    "max_current_ma": 70,
    "enable_gpio": GPIO,
    "pwm1": pin(0),
    "pwm2": pin(1),
}
MP3309C = {"model": "mp3309c", "i2c_bus": 1, "rfb_ohm": 10, "max_current_ma": 20, "ovp_v": 24}
MP3318 = {"model": "mp3318", "i2c_bus": 1, "strings": [1, 2], "max_current_ma": 20, "ovp_v": 30}
MP3312L = {
    "model": "mp3312l",
    "dimming": "one-wire",
    "uart": "/dev/ttyS1",
    "riset_kohm": 63.4,
    "max_current_ma": 19.8,
}
MP3312L_PWM = MP3312L | {"dimming": "pwm", "uart": None, "pwm": pin(0)}
MP3022 = {
    "model": "mp3022",
    "spi": "/dev/spidev0.0",
    "riset_kohm": 6.25,
    "led_select": 3,
    "max_current_ma": 20,
}


def _toml(value):
    if isinstance(value, dict):
        return (
            "{ " + ", ".join(f"{k} = {_toml(v)}" for k, v in value.items() if v is not None) + " }"
        )
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value)


def _table(header, keys):
    return "".join(
        [f"{header}\n", *(f"{k} = {_toml(v)}\n" for k, v in keys.items() if v is not None)]
    )


def board(*chips, name="panel", **settings):
    """A linear backlight at 300 of 1000 with no fade, unless told otherwise. None drops a key."""
    settings = {"curve": "linear", "fade_ms": 0, "default_brightness": 300} | settings
    tables = [_table(f"[[backlight.{name}.chip]]", chip) for chip in chips or [MP3318]]
    return "\n".join([_table(f"[backlight.{name}]", settings), *tables])
