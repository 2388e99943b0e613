"""The simulator's light sensor, just under zero."""

from tests.boards import board


def test_simulated_light_just_under_zero_is_dark(daemon):
    daemon.start(board(ambient={"sensor": "als", "interval_ms": 20}))
    daemon.ctl("sim", "light", "-0.3")
    daemon.becomes("Lux", 0)
    assert daemon.get("FailedSensors") == []
    assert "light -1: allowed" in daemon.ctl("sim", "light", "-1", status=2)
