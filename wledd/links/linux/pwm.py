"""PWM through sysfs.

python-periphery's PWM unexports its channel when it is closed or collected, and a backlight
must run on through a restart, so this uses the four files directly.
"""

import errno
import fcntl
import os
import time
from pathlib import Path

from wledd.links.base import LinkError, PwmState, TransferError
from wledd.links.linux.causes import cannot_open, reason

_CONTROLLERS = Path("/sys/class/pwm")
_IF_MISSING = f"check the chip and channel against {_CONTROLLERS}"
_UDEV_PATIENCE_S = 3.0


class LinuxPwm:
    def __init__(self, chip: str, channel: int) -> None:
        self._name = f"{chip} channel {channel}"
        self._files: dict[str, int] = {}
        try:
            folder = _export(_find_controller(chip), channel)
            for name in ("period", "duty_cycle", "enable"):
                self._files[name] = os.open(folder / name, os.O_RDWR)
            fcntl.flock(self._files["period"], fcntl.LOCK_EX | fcntl.LOCK_NB)
            self._make_active_high(folder / "polarity")
        except OSError as error:
            self.close()
            raise cannot_open(self._name, error, _IF_MISSING) from None
        except LinkError:
            self.close()
            raise

    def _make_active_high(self, polarity: Path) -> None:
        """Left inverted, a 9 % strobe would run at 91 %."""
        if not polarity.exists() or polarity.read_text().strip() == "normal":
            return
        state = self.state()
        if state.enabled:
            self._write("enable", 0)
        if not state.period_ns:
            self.set_period(1_000_000)
        self.set_pulse(0)
        try:
            polarity.write_text("normal")
        except OSError as error:
            raise LinkError(
                f"{self._name} is inverted and stays so ({reason(error)}); use another output"
            ) from None

    def state(self) -> PwmState:
        try:
            period, pulse, enabled = (int(os.pread(fd, 32, 0)) for fd in self._files.values())
        except OSError as error:
            raise TransferError(f"cannot read {self._name}: {reason(error)}") from None
        return PwmState(period, pulse, bool(enabled))

    def set_period(self, period_ns: int) -> None:
        self._write("period", period_ns)

    def set_pulse(self, pulse_ns: int) -> None:
        self._write("duty_cycle", pulse_ns)

    def enable(self) -> None:
        self._write("enable", 1)

    def close(self) -> None:
        while self._files:
            os.close(self._files.popitem()[1])

    def _write(self, name: str, value: int) -> None:
        try:
            os.pwrite(self._files[name], b"%d\n" % value, 0)
        except OSError as error:
            raise TransferError(f"{self._name} refuses {name} {value}: {reason(error)}") from None


def _find_controller(name: str) -> Path:
    if name.startswith(("/", "pwmchip")):
        return _CONTROLLERS / name
    for controller in sorted(_CONTROLLERS.glob("pwmchip*")):
        if (controller / "device").resolve().name == name:
            return controller
    raise LinkError(f'no PWM controller is named "{name}"; {_IF_MISSING}')


def _export(controller: Path, channel: int) -> Path:
    folder = controller / f"pwm{channel}"
    if folder.exists():
        return folder
    try:
        (controller / "export").write_text(str(channel))
    except OSError as error:
        if error.errno == errno.EBUSY:
            raise LinkError(
                f"a kernel driver such as pwm-backlight owns {folder}; unbind it"
            ) from None
        raise
    # udev gives the new files their group a moment after they appear.
    deadline = time.monotonic() + _UDEV_PATIENCE_S
    files = [folder / name for name in ("period", "duty_cycle", "enable")]
    while not all(os.access(file, os.W_OK) for file in files) and time.monotonic() < deadline:
        time.sleep(0.02)
    return folder
