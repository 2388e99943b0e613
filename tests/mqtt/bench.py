"""A real mosquitto on loopback, the bridge as a process, and a client that hears everything."""

import getpass
import json
import os
import shutil
import signal
import socket
import subprocess

from paho.mqtt.client import CallbackAPIVersion, Client

from tests.live import BIN, eventually, run


def wait_until(condition):
    eventually(lambda: bool(condition()))


class Mosquitto:
    """It keeps nothing through a restart."""

    def __init__(self, folder):
        self.folder = folder
        self.process = None
        self._reserved = []
        self.port = self.reserve_port()

    def reserve_port(self):
        """Bound but not listening, so that nothing else takes it while the broker is down."""
        holder = socket.socket()
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        self._reserved.append(holder)
        return holder.getsockname()[1]

    def start(self, *more):
        """Anyone may use `port`. Further lines of configuration may add another listener."""
        lines = [
            f"user {getpass.getuser()}",
            "per_listener_settings true",
            "max_queued_messages 100000",
            f"listener {self.port} 127.0.0.1",
            "allow_anonymous true",
            *more,
        ]
        config, log = self.folder / "mosquitto.conf", self.folder / "mosquitto.log"
        config.write_text("\n".join(lines) + "\n")
        program = shutil.which("mosquitto") or "/usr/sbin/mosquitto"
        with log.open("w") as output:
            self.process = subprocess.Popen([program, "-c", config], stderr=output)
        wait_until(lambda: " running" in self.log or self.process.poll() is not None)
        assert self.process.poll() is None, self.log
        return self

    def stop(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def close(self):
        self.stop()
        for holder in self._reserved:
            holder.close()

    @property
    def log(self):
        return (self.folder / "mosquitto.log").read_text()

    def password_file(self, user, password):
        path = self.folder / "passwords"
        run("mosquitto_passwd", "-c", "-b", path, user, password)
        return path


class Bridge:
    def __init__(self, log_path, *arguments, env=None):
        self._log_path = log_path
        self.stopped = False
        with log_path.open("w") as log:
            command = [BIN / "wledctl", "mqtt", *map(str, arguments)]
            self.process = subprocess.Popen(command, stderr=log, env=os.environ | (env or {}))

    @property
    def log(self):
        return self._log_path.read_text()

    def says(self, words, times=1):
        wait_until(lambda: self.log.count(words) >= times or self.process.poll() is not None)
        assert self.log.count(words) >= times, self.log

    def stop(self, signum=signal.SIGTERM):
        assert self.process.poll() is None, self.log
        self.stopped = True
        self.process.send_signal(signum)
        assert self.process.wait(60) == (-signum if signum == signal.SIGKILL else 0), self.log


class Listener:
    """Stands where Home Assistant would. Topics are given from `wledd/wall/`, or from "/"."""

    def __init__(self, port):
        self._messages = []
        self.client = Client(CallbackAPIVersion.VERSION2, reconnect_on_failure=False)
        self.client.on_message = lambda _c, _u, message: self._messages.append(message)
        self.client.connect("127.0.0.1", port)
        self.client.subscribe("#")
        self.client.loop_start()
        self.catch_up()

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()

    def catch_up(self):
        """Return once all that the broker had for this client has come."""
        before = len(self.all("/marker"))
        self.send("/marker", "here")
        wait_until(lambda: len(self.all("/marker")) > before)

    def send(self, topic, payload, **options):
        payload = json.dumps(payload) if isinstance(payload, dict) else payload
        self.client.publish(_whole(topic), payload, **options).wait_for_publish(60)

    def light(self, name="panel", **command):
        self.send(f"{name}/light/set", command)

    def all(self, topic):
        whole = _whole(topic)
        return [_decoded(each.payload) for each in list(self._messages) if each.topic == whole]

    def last(self, topic):
        return (self.all(topic) or [None])[-1]

    def hears(self, topic, expected):
        eventually(lambda: self.last(topic), expected)

    def shows(self, state, brightness, name="panel"):
        light = {"state": state, "brightness": brightness, "color_mode": "brightness"}
        self.hears(f"{name}/light", light)

    def discovery(self, name="panel"):
        return self.last(f"/homeassistant/device/wledd-wall-{name}/config")

    def topics(self):
        return [each.topic for each in list(self._messages) if each.topic != "marker"]


def _whole(topic):
    return topic[1:] if topic.startswith("/") else f"wledd/wall/{topic}"


def _decoded(payload):
    return json.loads(payload) if payload.startswith(b"{") else payload.decode()
