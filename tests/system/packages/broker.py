"""A mosquitto in the guest, from the packages that `fetch` has downloaded."""

import shutil
from pathlib import Path

import pytest

from tests.system.guest import Unit, output, run

SETTINGS = Path("/etc/wledd/mqtt.env")
CA = Path("/etc/wledd/mqtt-ca.crt")
PASSWORD = Path("/etc/credstore/wledd-mqtt.password")
BROKER = Path("/run/broker")
PLAIN = ("-h", "127.0.0.1", "-p", 1884)
BROKER_CONFIG = f"""
per_listener_settings true
listener 1884 127.0.0.1
allow_anonymous true
listener 8883 127.0.0.1
password_file {BROKER}/passwords
certfile {CA}
keyfile {BROKER}/key
"""


@pytest.fixture
def broker():
    """TLS and a password for the bridge, and an open port, `PLAIN`."""
    if not shutil.which("mosquitto"):
        run("env", "SYSTEMD_OFFLINE=1", "dpkg", "--install", *Path("/share/mqtt").glob("*.deb"))
        run("systemctl", "disable", "mosquitto")
    BROKER.mkdir()
    new = ("openssl", "req", "-x509", "-nodes", "-newkey", "ec", "-pkeyopt", "group:P-256")
    names = ("-subj", "/CN=broker", "-addext", "subjectAltName=IP:127.0.0.1")
    run(*new, *names, "-keyout", BROKER / "key", "-out", CA)
    run("mosquitto_passwd", "-c", "-b", BROKER / "passwords", "wall", "open sesame")
    (BROKER / "config").write_text(BROKER_CONFIG)
    run("chown", "-R", "mosquitto", BROKER)
    run(
        "systemd-run",
        "--unit=broker",
        "--service-type=notify",
        "mosquitto",
        "-c",
        BROKER / "config",
    )
    bridge = Unit("wledd-mqtt.service")
    yield
    print(bridge.journal())
    bridge.systemctl("stop", check=False)
    run("systemctl", "stop", "broker")
    shutil.rmtree(BROKER)
    for path in (SETTINGS, CA, PASSWORD):
        path.unlink(missing_ok=True)


def availability():
    return output("mosquitto_sub", *PLAIN, "-t", "wledd/wall/availability", "-C", 1, "-W", 120)
