"""The bus policy and the polkit actions, asked directly."""

import shlex
from pathlib import Path

import pytest

from tests.system.guest import BUS_NAME, run, wait_for

# pkcheck's exit statuses.
ALLOWED, REFUSED, NEEDS_PASSWORD = 0, 1, 2


def polkit_answer(user, action):
    # From a file, because systemd-run would expand $$ on a seated user's command line.
    script = Path("/run/ask-polkit")
    script.write_text(f"pkcheck --action-id {shlex.quote(action)} --process $$; exit $?\n")
    return run("sh", script, user=user, check=False).returncode


@pytest.mark.parametrize(("user", "may"), [("root", True), ("wledd", True), ("viewer", False)])
def test_who_may_own_the_name(user, may):
    bus = ("org.freedesktop.DBus", "/org/freedesktop/DBus", "org.freedesktop.DBus")
    result = run("busctl", "call", *bus, "RequestName", "su", BUS_NAME, 0, user=user, check=False)
    assert (result.returncode == 0) == may


@pytest.mark.parametrize(
    ("user", "action", "answer"),
    [
        ("seated", "set", ALLOWED),
        ("stranger", "set", REFUSED),
        ("root", "administer", ALLOWED),
        ("seated", "administer", NEEDS_PASSWORD),
        ("stranger", "administer", NEEDS_PASSWORD),
    ],
)
def test_polkit_defaults(user, action, answer):
    assert polkit_answer(user, f"org.wledd.backlight1.{action}") == answer


def test_the_daemons_user_may_delay_sleep():
    inhibit = ("systemd-inhibit", "--what=sleep", "--mode=delay", "echo", "held")
    assert run(*inhibit, user="wledd").stdout == "held\n"


def test_the_daemons_user_may_claim_the_light_sensor():
    # Debian 12's iio-sensor-proxy predates this action, so declare it as later releases do.
    action = "net.hadess.SensorProxy.claim-sensor"
    declaration = Path("/usr/share/polkit-1/actions/test-sensor-proxy.policy")
    declaration.write_text(
        f'<policyconfig><action id="{action}"><description>-</description><message>-</message>'
        "<defaults><allow_active>yes</allow_active></defaults></action></policyconfig>"
    )
    try:
        wait_for(lambda: polkit_answer("wledd", action) == ALLOWED)
        assert polkit_answer("stranger", action) == REFUSED
    finally:
        declaration.unlink()
