"""PWM through sysfs.

python-periphery's PWM unexports its channel when it is closed or collected, and a backlight
must run on through a restart, so this uses the four files directly.

When a channel is exported, Linux reads its state back from the hardware, and may then give the
same output upside down: in the other polarity, with the rest of the period as its duty. Some
drivers do so at 100 %. One that has a /dev/pwmchipN may at any duty, and is then left that way up,
since sysfs cannot turn an output over without passing through a wrong one.
"""

import errno
import fcntl
import os
import struct
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from wledd.links.base import LinkError, PwmGrid, PwmState, TransferError
from wledd.links.linux.adapters import node_path
from wledd.links.linux.causes import cannot_open, reason

_CONTROLLERS = Path("/sys/class/pwm")
_IF_MISSING = f"check the chip and channel against {_CONTROLLERS}"
_FILES = ("period", "duty_cycle", "enable")
_UDEV_PATIENCE_S = 3.0
_DEVICES = Path("/dev")
_WAVEFORM = struct.Struct("I4x3Q")  # channel, period, pulse, offset
# PWM_IOCTL_REQUEST, PWM_IOCTL_ROUNDWF and PWM_IOCTL_SETROUNDEDWF
_REQUEST, _ROUND, _SET = 0x7501, 0xC0207503, 0x40207505


class LinuxPwm:
    def __init__(self, chip: str, channel: int, inverted: bool = False) -> None:
        self._name, self._channel = f"{chip} channel {channel}", channel
        self._polarity = "inversed" if inverted else "normal"
        self._files: dict[str, int] = {}
        self._upside_down = False
        """Whether sysfs has the other polarity, so that its duty is the rest of the period."""

        self._controller = _find_controller(chip)
        self._device = _DEVICES / self._controller.name
        self._open()

    def _open(self) -> None:
        """Also after `grid`, which lets go of the channel and may not have got it back."""
        if self._files:
            return
        try:
            folder = self._folder = _export(self._controller, self._channel)
            for name in _FILES:
                self._files[name] = os.open(folder / name, os.O_RDWR)
            fcntl.flock(self._files["period"], fcntl.LOCK_EX | fcntl.LOCK_NB)
            self._check_polarity()
        except OSError as error:
            self.close()
            raise cannot_open(self._name, error, _IF_MISSING) from None
        except LinkError:
            self.close()
            raise

    def grid(self, period_ns: int) -> PwmGrid | None:
        """Ask the controller's character device, which Linux has from 6.17 for some drivers."""
        if not self._device.exists():
            return None
        try:
            with self._through_device() as device:
                # With no pulse, MediaTek's driver would give a period of one tick.
                real_ns, _ = self._rounded(device, period_ns, period_ns)
                _, longest_ns = self._rounded(device, real_ns, real_ns - 1)
        except OSError:
            # Such as ENOTTY, for a 32-bit program on a 64-bit kernel. Sysfs serves without it.
            return None
        return PwmGrid(min(real_ns, period_ns), max(1, real_ns - longest_ns))

    @contextmanager
    def _through_device(self) -> Iterator[int]:
        """Hold the channel through the character device, not sysfs. The output runs on."""
        try:
            with self._device.open("r+b", buffering=0) as file:
                self.close()
                (self._controller / "unexport").write_text(str(self._channel))
                fcntl.ioctl(file, _REQUEST, self._channel)
                yield file.fileno()
        finally:
            self._open()

    def _rounded(self, device: int, period_ns: int, pulse_ns: int) -> tuple[int, int]:
        waveform = bytearray(_WAVEFORM.pack(self._channel, period_ns, pulse_ns, 0))
        fcntl.ioctl(device, _ROUND, waveform)
        _, period_ns, pulse_ns, _ = _WAVEFORM.unpack(waveform)
        return period_ns, pulse_ns

    def _check_polarity(self) -> None:
        """The wrong way up, a 9 % strobe would run at 91 %."""
        file, self._upside_down = self._folder / "polarity", False
        if (file.read_text().strip() if file.exists() else "normal") == self._polarity:
            return
        state = self.state()
        # Turning it over would dip, so that waits until it cannot be helped.
        self._upside_down = state.enabled and (not state.pulse_ns or self._device.exists())
        if not self._upside_down:
            self._stop_and_turn_over(state)

    def _stop_and_turn_over(self, state: PwmState) -> None:
        if state.enabled:
            self._write("enable", 0)
        if not state.period_ns:
            self._write("period", 1_000_000)
        self._write("duty_cycle", 0)
        try:
            (self._folder / "polarity").write_text(self._polarity)
        except OSError as error:
            raise LinkError(
                f"{self._name} cannot be made {self._polarity} ({reason(error)}); "
                "use another output"
            ) from None

    def _turn_over(self) -> None:
        """From upside down, which leaves a pulse of 0."""
        with suppress(OSError):
            if self._device.exists():
                self._rest_through_device()
            else:
                # It is at 100 %, so its duty is 0.
                (self._folder / "polarity").write_text(self._polarity)
                self._upside_down = False
        if self._upside_down:
            self._stop_and_turn_over(self.state())
            self.enable()
            self._upside_down = False

    def _rest_through_device(self) -> None:
        """Give it a pulse of 0 in one step. Linux should read that back the right way up."""
        period_ns = self.state().period_ns
        high_ns = period_ns if self._polarity == "inversed" else 0
        with self._through_device() as device:
            fcntl.ioctl(device, _SET, _WAVEFORM.pack(self._channel, period_ns, high_ns, 0))

    def state(self) -> PwmState:
        try:
            period, pulse, enabled = (int(os.pread(self._file(name), 32, 0)) for name in _FILES)
        except OSError as error:
            raise TransferError(f"cannot read {self._name}: {reason(error)}") from None
        return PwmState(period, period - pulse if self._upside_down else pulse, bool(enabled))

    def set_period(self, period_ns: int) -> None:
        self._open()
        if not self._upside_down:
            self._write("period", period_ns)
            return
        old_ns, pulse_ns, _ = self.state()
        if self._device.exists() and abs(period_ns - old_ns) <= pulse_ns:
            # The pulse is what the duty leaves of the period. In this order it is never longer.
            writes = [("duty_cycle", period_ns - pulse_ns), ("period", period_ns)]
            for name, value in writes if period_ns > old_ns else reversed(writes):
                self._write(name, value)
        else:
            self._turn_over()
            self._write("period", period_ns)
            self._write("duty_cycle", pulse_ns)

    def set_pulse(self, pulse_ns: int) -> None:
        self._open()
        if self._upside_down and self._device.exists():
            pulse_ns = self.state().period_ns - pulse_ns
        elif self._upside_down:
            self._turn_over()
        self._write("duty_cycle", pulse_ns)

    def enable(self) -> None:
        self._write("enable", 1)

    def close(self) -> None:
        while self._files:
            os.close(self._files.popitem()[1])

    def _file(self, name: str) -> int:
        self._open()
        return self._files[name]

    def _write(self, name: str, value: int) -> None:
        try:
            os.pwrite(self._file(name), b"%d\n" % value, 0)
        except OSError as error:
            raise TransferError(f"{self._name} refuses {name} {value}: {reason(error)}") from None


def _find_controller(name: str) -> Path:
    for controller in sorted(_CONTROLLERS.glob("pwmchip*")):
        if name in ((controller / "device").resolve().name, node_path(controller / "device")):
            return controller
    if name.startswith(("/", "pwmchip")):
        return _CONTROLLERS / name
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
    files = [folder / name for name in _FILES]
    while not all(os.access(file, os.W_OK) for file in files) and time.monotonic() < deadline:
        time.sleep(0.02)
    return folder
