"""The bridge beside the soak's daemon, with a real broker, and what Home Assistant would hear."""

from tests.mqtt.bench import Bridge, Listener, Mosquitto


class Home:
    def __init__(self, folder, bus):
        self._broker = Mosquitto(folder).start()
        self._listener = Listener(self._broker.port)
        address = f"mqtt://127.0.0.1:{self._broker.port}"
        self._bridge = Bridge(folder / "bridge.log", address, "--bus", bus.address, "--id", "wall")

    def close(self):
        self._bridge.process.kill()
        self._bridge.process.wait()
        self._listener.close()
        self._broker.close()

    def switch_on(self, name, level, fade_ms):
        self._listener.light(name, state="ON", brightness=level, transition=fade_ms / 1000)

    def complaint(self, statuses):
        """How what it has heard differs from these backlights' statuses, by name, or None."""
        heard = self._listener
        if self._bridge.process.poll() is not None or "Traceback" in self._bridge.log:
            return f"the bridge has failed: {self._bridge.log[-2000:]}"
        configs = {topic for topic in heard.topics() if topic.endswith("/config")}
        devices = {topic for topic in configs if heard.last(f"/{topic}")}
        if devices != {f"homeassistant/device/wledd-wall-{name}/config" for name in statuses}:
            return f"Home Assistant has {devices}, not {list(statuses)}"
        for name, status in statuses.items():
            light = heard.last(f"{name}/light") or {}
            found = (
                heard.last("availability"),
                heard.discovery(name)["components"]["light"]["brightness_scale"],
                light.get("state") == "ON",
                light.get("brightness"),
            )
            lit, level = not status["DarkReason"], max(status["Brightness"], 1)
            if found != ("online", status["MaxBrightness"], lit, level):
                return f"{name}: Home Assistant has {found}, of {status}"
        return None
