"""PWM through sysfs.

python-periphery's PWM unexports its channel when it is closed or collected, and a backlight
must run on through a restart, so this uses the four files directly.
"""

import errno
import fcntl
import os
import struct
import time
from pathlib import Path

from wledd.links.base import LinkError, PwmGrid, PwmState, TransferError
from wledd.links.linux.causes import cannot_open, reason

_CONTROLLERS = Path("/sys/class/pwm")
_IF_MISSING = f"check the chip and channel against {_CONTROLLERS}"
_UDEV_PATIENCE_S = 3.0
_DEVICES = Path("/dev")
_WAVEFORM = struct.Struct("I4x3Q")  # channel, period, pulse, offset
_REQUEST, _ROUND = 0x7501, 0xC0207503  # PWM_IOCTL_REQUEST and PWM_IOCTL_ROUNDWF


class LinuxPwm:
    def __init__(self, chip: str, channel: int) -> None:
        self._name, self._channel = f"{chip} channel {channel}", channel
        self._files: dict[str, int] = {}
        self._controller = _find_controller(chip)
        self._open()

    def _open(self) -> None:
        try:
            folder = _export(self._controller, self._channel)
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

    def grid(self, period_ns: int) -> PwmGrid | None:
        """Ask the controller's character device, which Linux has from 6.17 for some drivers."""
        device = _DEVICES / self._controller.name
        if not device.exists():
            return None
        try:
            # It answers only for a channel that sysfs does not hold. The output runs on meanwhile.
            with device.open("r+b", buffering=0) as file:
                self.close()
                (self._controller / "unexport").write_text(str(self._channel))
                fcntl.ioctl(file, _REQUEST, self._channel)
                real_ns, _ = self._rounded(file.fileno(), period_ns, 0)
                _, longest_ns = self._rounded(file.fileno(), real_ns, real_ns - 1)
        except OSError as error:
            raise cannot_open(str(device), error, _IF_MISSING) from None
        self._open()
        return PwmGrid(min(real_ns, period_ns), max(1, real_ns - longest_ns))

    def _rounded(self, device: int, period_ns: int, pulse_ns: int) -> tuple[int, int]:
        waveform = bytearray(_WAVEFORM.pack(self._channel, period_ns, pulse_ns, 0))
        fcntl.ioctl(device, _ROUND, waveform)
        _, period_ns, pulse_ns, _ = _WAVEFORM.unpack(waveform)
        return period_ns, pulse_ns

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
