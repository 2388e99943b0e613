"""What the broker can make the daemon do, and what it cannot."""

import json
import sys
import time

import pytest

from tests.boards import MP3318, board
from tests.live import eventually
from tests.mqtt.bench import wait_until
from wledd.cli._mqtt._commands import BadMessage, SetLight, merged, parse
from wledd.cli.talk.client import Client

IDLE = {"off_after_s": 3600}


def is_fading(daemon, low, high):
    wait_until(lambda: low < daemon.get("ActualBrightness") < high)


def test_off_is_power_without_an_idle_table(bridged, daemon):
    _, home = bridged(board())
    home.light(state="OFF")
    home.shows("OFF", 300)
    assert daemon.get("DarkReason") == "power"
    eventually(daemon.milliamps, [0, 0])
    home.light(state="ON", brightness=500)
    home.shows("ON", 500)
    eventually(daemon.milliamps, [10, 10])
    home.light(state="OFF", transition=60)
    home.shows("OFF", 500)
    is_fading(daemon, 300, 500)


@pytest.mark.parametrize("wake_on_request", [True, False])
def test_off_is_idleness_with_an_idle_table(bridged, daemon, wake_on_request):
    _, home = bridged(board(idle=IDLE | {"wake_on_request": wake_on_request}))
    wakers = (
        lambda: daemon.ctl("sim", "touch"),
        lambda: home.send("panel/wake/set", "PRESS"),
        lambda: home.light(state="ON"),
    )
    for wake in wakers:
        home.light(state="OFF")
        home.shows("OFF", 300)
        assert (daemon.get("DarkReason"), daemon.get("Power")) == ("idle", True)
        wake()
        home.shows("ON", 300)
    daemon.becomes("ActualBrightness", 300)
    home.light(state="OFF", transition=60)
    home.shows("OFF", 300)
    is_fading(daemon, 200, 300)
    home.light(state="OFF")
    daemon.becomes("ActualBrightness", 0)
    # From dark, and not from the old level.
    home.light(state="ON", brightness=900, transition=120)
    home.shows("ON", 900)
    is_fading(daemon, 0, 200)


def test_off_is_power_if_no_touch_could_wake_it(bridged, daemon):
    unplugged = (
        "from wledd.daemon.sim_touch import SimTouch; SimTouch.readable = lambda _: False;"
        "from wledd.cli.wledd import main; raise SystemExit(main())"
    )
    bridge, home = bridged(board(idle=IDLE), program=(sys.executable, "-c", unplugged))
    home.light(state="OFF")
    bridge.says("panel: switched off, so a touch will not light it (nothing would wake it")
    assert daemon.get("DarkReason") == "power"


async def test_off_leaves_a_panel_lit_that_is_kept_awake(bridged, daemon):
    bridge, home = bridged(board(idle=IDLE))
    doorbell = await Client.open(daemon.bus.address)
    await doorbell.call("panel", "KeepAwake")
    home.light(state="OFF")
    bridge.says("panel: a client is keeping it awake")
    assert daemon.get("DarkReason") == ""
    doorbell.bus.close()


def test_a_transition_fades_a_lit_panel(bridged, daemon):
    _, home = bridged(board())
    home.light(state="ON", brightness=900, transition=60.0)
    home.shows("ON", 900)
    is_fading(daemon, 300, 600)


def test_with_no_transition_the_boards_own_fade_is_used(bridged, daemon):
    _, home = bridged(board(fade_ms=10_000))
    daemon.becomes("ActualBrightness", 300)
    home.light(state="ON", brightness=900)
    is_fading(daemon, 300, 900)


def test_on_is_never_a_dark_level(bridged, daemon):
    _, home = bridged(board(curve=[0, 0, 0, 10, 50, 100], default_brightness=4))
    daemon.set("Brightness", "u", 0)
    home.shows("OFF", 1)
    home.light(state="ON")
    home.shows("ON", 4)
    home.light(state="ON", brightness=1)
    home.shows("ON", 3)


def test_on_lights_a_dark_night_but_not_under_a_lid(bridged, daemon):
    start, end = (time.strftime("%H:%M", time.localtime(time.time() + s)) for s in (-3600, 3600))
    night = [{"from": start, "until": end, "percent": 0}]
    bridge, home = bridged(board(schedule=night, presence={"switch": "lid"}))
    home.shows("OFF", 300)
    home.light(state="ON")
    home.shows("ON", 300)
    daemon.ctl("sim", "presence", "away")
    home.shows("OFF", 300)
    home.light(state="ON")
    bridge.says("panel: it is switched on, but stays dark: lid")
    assert daemon.get("DarkReason") == "lid"


def test_on_lifts_a_night_that_is_lit_already(bridged, daemon):
    start, end = (time.strftime("%H:%M", time.localtime(time.time() + s)) for s in (-3600, 3600))
    night = [{"from": start, "until": end, "percent": 5, "wake_percent": 60, "wake_s": 600}]
    _, home = bridged(board(schedule=night))
    daemon.becomes("ActualBrightness", 50)
    home.light(state="ON", brightness=500)
    daemon.becomes("ActualBrightness", 500)


def test_off_with_a_level_leaves_an_idle_panel_dark(bridged, daemon):
    _, home = bridged(board(idle={}))
    daemon.ctl("idle")
    home.light(state="OFF", brightness=900, transition=600)
    daemon.becomes("Brightness", 900)
    daemon.becomes("DarkReason", "idle")
    assert not daemon.get("FadingOut")


def test_a_retained_command_is_not_obeyed(bridged, daemon, start_bridge):
    bridge, home = bridged(board())
    home.send("panel/light/set", {"state": "OFF"}, retain=True)
    bridge.says("it is retained")
    bridge.stop()
    home.hears("availability", "offline")
    # Nor one that was sent while the bridge was away.
    home.send("panel/light/set", {"state": "ON", "brightness": 5}, qos=1)
    bridge = start_bridge()
    home.hears("availability", "online")
    bridge.says("it is retained")
    home.light(state="ON", brightness=301)
    home.shows("ON", 301)
    assert {(each["state"], each["brightness"]) for each in home.all("panel/light")} == {
        ("ON", 300),
        ("ON", 301),
    }


def test_bad_messages_are_logged_and_change_nothing(bridged, daemon):
    bridge, home = bridged(board(MP3318 | {"flash_max_current_ma": 30}))
    history = daemon.busctl("call", "GetHistory").stdout
    for topic, payload, why in [
        ("panel/light/set", b"\xff\n\x1b[2J", "it must be a JSON object"),
        ("panel/light/set", {"state": "ON", "flash": 2}, "only state, brightness and transition"),
        ("panel/light/set", '{"state": "OFF"}' + " " * 2**22, "it is too large"),
        ("panel/flash/set", "30", "only light, auto and wake take commands"),
        ("panel/Reload/set", "PRESS", "only light, auto and wake take commands"),
        ("{{ x }}%s\u202e/light/set", {"state": "OFF"}, "the backlights are: panel"),
    ]:
        home.send(topic, payload)
        bridge.says(f"{topic}: {why}".replace("\u202e", "\\u202e"))
    home.send("panel/auto/set", "ON")
    bridge.says("panel: the board file names no light sensor")
    # The broker is told not to deliver one as large as this.
    home.send("panel/light/set", " " * 2**24)
    home.send("panel/wake/set", "")
    bridge.says("it must be PRESS")
    assert (bridge.log.count("too large"), bridge.log.count("connected")) == (1, 1)
    assert daemon.busctl("call", "GetHistory").stdout == history


def test_floods_build_no_backlog_and_do_not_fill_the_log(bridged, daemon):
    bridge, home = bridged(board())
    began = time.monotonic()
    for number in range(3000):
        command = json.dumps({"state": "ON", "brightness": 400 + number % 100})
        home.client.publish("wledd/wall/panel/light/set", command)
        home.client.publish("wledd/wall/panel/light/set", "nonsense")
    home.light(state="ON", brightness=777)
    home.light(state="OFF")
    home.shows("OFF", 777)
    entries = json.loads(daemon.busctl("call", "GetHistory").stdout)["data"][0]
    levels = sum(entry[-1] for entry in entries if entry[2] == "level")
    assert 0 < levels <= 1 + 20 * (time.monotonic() - began)
    assert len(bridge.log.splitlines()) < 30


@pytest.mark.parametrize(
    ("payload", "command"),
    [
        ('{"state": "OFF"}', SetLight(False, None, None)),
        ('{"state": "ON", "brightness": 31, "transition": 4.0}', SetLight(True, 31, 4000)),
        ('{"state": "ON", "brightness": 1000.0, "transition": 0}', SetLight(True, 1000, 0)),
        ('{"state": "ON", "transition": 6553}', SetLight(True, None, 600_000)),
        ('{"state": "ON", "transition": 1%s}' % ("0" * 400), SetLight(True, None, 600_000)),
    ],
    ids=range(5),
)
def test_a_command_to_a_light_is_read(payload, command):
    assert parse("light", payload.encode(), 1000) == command


@pytest.mark.parametrize(
    "payload",
    [
        *("", "ON", "null", "[]", "{}", "[" * 1024, '{"state": "on"}', '{"state": ["ON"]}'),
        *(
            f'{{"state": "ON", "brightness": {level}}}'
            for level in ("-1", "1001", "1.5", "true", '"5"', "null", "NaN", "1e999", "9" * 400)
        ),
        *(
            f'{{"state": "ON", "transition": {seconds}}}'
            for seconds in ("-1", "true", '"5"', "null", "NaN", "Infinity")
        ),
    ],
    ids=lambda payload: payload[:40],
)
def test_a_bad_command_to_a_light_is_refused(payload):
    with pytest.raises(BadMessage):
        parse("light", payload.encode(), 1000)


def test_a_command_that_overtakes_another_keeps_its_level():
    dim, off = SetLight(True, 5, 1000), SetLight(False, None, None)
    assert merged(dim, off) == SetLight(False, 5, None)
    assert merged(off, dim) == dim
