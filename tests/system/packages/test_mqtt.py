"""wledd-mqtt.service, as docs/home-assistant.md sets it up. test_package.py removes it."""

import re

from tests.system.guest import MP3309C, Unit, output, run, wait_for
from tests.system.packages.broker import CA, PASSWORD, PLAIN, SETTINGS, availability


def test_the_bridge_is_off_until_it_is_set_up_and_then_runs_in_its_sandbox(broker, daemon, board):
    bridge = Unit("wledd-mqtt.service")
    daemon.start(board.panel_config())
    assert (bridge.show("UnitFileState"), bridge.show("ActiveState")) == ("disabled", "inactive")
    report = output("systemd-analyze", "security", bridge.name)
    assert float(re.search(r"exposure level for \S+ ([\d.]+)", report)[1]) <= 2.0

    SETTINGS.write_text(f"BROKER=mqtts://wall@127.0.0.1\nOPTIONS=--ca-file {CA} --id wall\n")
    run("install", "-D", "-m", 600, "/dev/null", PASSWORD)
    PASSWORD.write_text("open sesame\n")
    bridge.systemctl("start")
    wait_for(lambda: availability() == "online")
    command = '{"state": "ON", "brightness": 580}'
    run("mosquitto_pub", *PLAIN, "-t", "wledd/wall/panel/light/set", "-m", command)
    wait_for(lambda: board.i2cget(MP3309C, 0) == 0x8C)

    assert output("ps", "-o", "user:20=", bridge.show("MainPID")) == "wledd-mqtt"
    refused = daemon.busctl("call", "ClearFaults", user="wledd-mqtt", check=False)
    assert refused.returncode and re.search("administrator|denied", refused.stderr), refused.stderr
