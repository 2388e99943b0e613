"""Addresses, passwords and TLS."""

import asyncio
import os
import ssl
import sys

import pytest

from tests.boards import board
from tests.live import BIN, run
from wledd.cli.wledctl import main

PASSWORD = "pä ss#1"


@pytest.fixture
def guarded(mosquitto):
    """Starts the broker with a second port, which wants a password. Returns that port."""

    def start(*more):
        port, passwords = mosquitto.reserve_port(), mosquitto.password_file("a@b", PASSWORD)
        mosquitto.start(f"listener {port} 127.0.0.1", f"password_file {passwords}", *more)
        return port

    return start


@pytest.fixture
def certificates(tmp_path):
    """Two CAs as tutorials make them, and a certificate for 127.0.0.1 from the first."""
    new = ("openssl", "req", "-x509", "-nodes", "-newkey", "ec", "-pkeyopt", "group:P-256")
    signed = ("-CA", "ca.crt", "-CAkey", "ca.key", "-addext", "subjectAltName=IP:127.0.0.1")
    for name, more in (("ca", ()), ("other", ()), ("broker", signed)):
        files = ("-keyout", f"{name}.key", "-out", f"{name}.crt")
        run(*new, "-subj", f"/CN={name}", *files, *more, cwd=tmp_path)
    return f"certfile {tmp_path}/broker.crt", f"keyfile {tmp_path}/broker.key"


def test_a_password_comes_from_a_file_or_a_credential(guarded, start_bridge, write, tmp_path):
    address = f"mqtt://a%40b@127.0.0.1:{guarded()}"
    from_windows = write(f"{PASSWORD}\r\n".encode("utf-16"), "saved")
    write(PASSWORD, "password")
    cases = {
        "connected": ("--password-file", from_windows),
        "it refused the user 'a@b' or the password": ("--password-file", write("guess", "wrong")),
        "it wants a user and a password": (),
    }
    bridges = {words: start_bridge(*options, address=address) for words, options in cases.items()}
    credential = {"CREDENTIALS_DIRECTORY": str(tmp_path)}
    bridges["as door"] = start_bridge(address=address, machine="door", env=credential)
    for words, bridge in bridges.items():
        bridge.says(words)
        assert PASSWORD not in bridge.log and "guess" not in bridge.log


def test_a_topic_that_the_broker_forbids_is_named(guarded, start_bridge, write, daemon):
    acl = write("user a@b\ntopic readwrite wledd/#\n", "acl")
    address = f"mqtt://a%40b@127.0.0.1:{guarded(f'acl_file {acl}')}"
    daemon.start(board())
    bridge = start_bridge("--password-file", write(PASSWORD, "password"), address=address)
    bridge.says("may not publish to homeassistant/device/wledd-wall-panel/config: Not authorized")


def test_tls(guarded, certificates, start_bridge, write, tmp_path, daemon, listen):
    port = guarded(*certificates)
    daemon.start(board())
    start_bridge(
        *("--ca-file", tmp_path / "ca.crt", "--password-file", write(PASSWORD, "password")),
        address=f"mqtts://a%40b@127.0.0.1:{port}",
    )
    home = listen()
    home.hears("availability", "online")
    home.send("panel/light/set", " " * 100_000)
    home.light(state="ON", brightness=42)
    home.shows("ON", 42)


async def test_tls_by_a_proxy_that_packs_several_messages_in_one_record(
    certificates, mosquitto, start_bridge, tmp_path, daemon, listen
):
    async def pump(reader, writer):
        while data := await reader.read(65536):
            writer.write(data)
            await asyncio.sleep(0.05)
        writer.close()

    async def serve(reader, writer):
        upstream = await asyncio.open_connection("127.0.0.1", mosquitto.port)
        await asyncio.gather(pump(reader, upstream[1]), pump(upstream[0], writer))

    def use_it(port):
        options = ("--ca-file", tmp_path / "ca.crt")
        bridge = start_bridge(*options, address=f"mqtts://127.0.0.1:{port}")
        home = listen()
        home.hears("availability", "online")
        # They change nothing, so no answer from the broker comes to stir the socket.
        for _ in range(15):
            home.client.publish("wledd/wall/panel/wake/set", "nonsense")
        bridge.says("it must be PRESS", times=15)
        bridge.stop()

    mosquitto.start(), daemon.start(board())
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(tmp_path / "broker.crt", tmp_path / "broker.key")
    async with await asyncio.start_server(serve, "127.0.0.1", 0, ssl=tls) as proxy:
        await asyncio.to_thread(use_it, proxy.sockets[0].getsockname()[1])


def test_what_is_wrong_with_tls_is_said(guarded, certificates, mosquitto, start_bridge, tmp_path):
    port = guarded(*certificates, f"listener {mosquitto.port} 127.0.0.2", *certificates)
    ours, other = (("--ca-file", tmp_path / f"{name}.crt") for name in ("ca", "other"))
    cases = [
        (f"mqtts://127.0.0.1:{port}", (), "certificate is not trusted: unable to get local issuer"),
        (f"mqtts://127.0.0.1:{port}", other, "certificate is not trusted: unable to get local"),
        (f"mqtts://127.0.0.2:{mosquitto.port}", ours, "not trusted: IP address mismatch"),
        (f"mqtt://127.0.0.1:{port}", (), "it may want mqtts://"),
        (f"mqtts://127.0.0.1:{mosquitto.port}", ours, "that port may want mqtt://"),
    ]
    bridges = [(start_bridge(*options, address=url), words) for url, options, words in cases]
    for bridge, words in bridges:
        bridge.says(words)
        assert "connected" not in bridge.log


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("mqtt://me:secret@HERE", "may not hold a password"),
        ("mqtt://me:se/cret#@HERE", "may not hold a password"),
        ("me:secret@HERE", "may not hold a password"),
        ("mqtt://me@HERE --password secret", "may not hold a password"),
        ("mqtt://me@HERE -P secret", "may not hold a password"),
        ("mqtt://HERE/?password=secret", "nothing may follow the port"),
        ("mqtt://127.0.0.1:secret", "the port must be 1 to 65535"),
        ("mqtt://127.0.0.1:0", "the port must be 1 to 65535"),
        ("mqtt://127.0.0.1:65536", "the port must be 1 to 65535"),
        ("HERE", "give the broker's address as mqtt://HOST:PORT"),
        ("http://HERE", "give the broker's address as mqtt://HOST:PORT"),
        ("mqtt://", "give the broker's address as mqtt://HOST:PORT"),
        ("mqtt://[::1", "the host or the user is not valid"),
        ("mqtt://a..b", "the host or the user is not valid"),
        ("mqtt://%ff@HERE", "the host or the user is not valid"),
        ("mqtt://HERE --password-file one", "a password needs a user"),
        ("mqtt://me@HERE --password-file two", "the password alone, on one line"),
        ("mqtt://me@HERE --password-file empty", "the password alone, on one line"),
        ("mqtt://me@HERE --password-file missing", "missing: cannot read it"),
        ("mqtt://HERE --ca-file one", "--ca-file needs an address that starts with mqtts://"),
        ("mqtts://HERE --ca-file one", "no certificate in PEM form"),
        ("mqtts://HERE --ca-file missing", "missing: cannot read it"),
        ("mqtt://HERE --id a/b", "--id 'a/b': allowed"),
        ("mqtt://HERE --discovery-prefix a/#", "give a topic with no wildcard"),
    ],
)
def test_a_bad_command_line_is_refused(
    line, complaint, mosquitto, write, tmp_path, monkeypatch, capsys
):
    write("secret\n", "one"), write("me\nsecret\n", "two"), write("", "empty")
    monkeypatch.chdir(tmp_path)
    words = line.replace("HERE", f"127.0.0.1:{mosquitto.port}").split()
    assert main(["mqtt", "--bus", f"unix:path={tmp_path}/bus", *words]) == 2
    said = capsys.readouterr().err
    assert complaint in said
    assert "cret" not in said


def test_a_machine_with_no_id_is_asked_for_one(mosquitto, write, monkeypatch, capsys):
    monkeypatch.setattr("wledd.cli._mqtt._settings._MACHINE_ID_FILES", [write("uninitialized\n")])
    assert main(["mqtt", f"mqtt://127.0.0.1:{mosquitto.port}"]) == 2
    assert "name it with --id" in capsys.readouterr().err


def test_a_bad_bus_ends_it(mosquitto):
    address = f"mqtt://127.0.0.1:{mosquitto.port}"
    done = run(BIN / "wledctl", "mqtt", "--bus", "nonsense", "--id", "a", address, check=False)
    assert (done.returncode, "--bus nonsense" in done.stderr) == (2, True), done.stderr


@pytest.mark.parametrize("version", [None, "1.6.1"])
def test_a_missing_or_old_paho_is_named(mosquitto, tmp_path, version):
    (tmp_path / "paho/mqtt").mkdir(parents=True)
    (tmp_path / "paho/__init__.py").touch()
    if version:
        (tmp_path / "paho/mqtt/__init__.py").write_text(f"__version__ = {version!r}")
    else:
        (tmp_path / "paho/mqtt").rmdir()
    command = (BIN / "wledctl", "mqtt", "--id", "a", f"mqtt://127.0.0.1:{mosquitto.port}")
    done = run(*command, env=os.environ | {"PYTHONPATH": str(tmp_path)}, check=False)
    assert done.returncode == 1
    assert (version or "not installed") in done.stderr and "python3-paho-mqtt" in done.stderr


def test_neither_the_daemon_nor_another_command_imports_the_bridge():
    script = (
        "import sys, wledd.cli.wledd, wledd.daemon, wledd.cli.talk.control, wledd.cli.wledctl as c;"
        "c.main(['schema']); print(*sys.modules, file=sys.stderr)"
    )
    modules = run(sys.executable, "-c", script).stderr
    assert "wledd.cli.parsers" in modules
    assert "mqtt" not in modules
