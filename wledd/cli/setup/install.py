"""`wledctl install` and `uninstall`: place the system files, and tell a running system of them."""

import os
import re
import shutil
import sys
import sysconfig
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from wledd.base._init_system import has_systemctl
from wledd.base.errors import Failure, UsageError
from wledd.base.resources import shipped
from wledd.cli.bringup import _lasting_move
from wledd.cli.setup.placeholder import DKMS_NAME as DKMS_NAME
from wledd.cli.setup.placeholder import DKMS_PACKAGE as DKMS_PACKAGE
from wledd.cli.setup.placeholder import DKMS_VERSION as DKMS_VERSION
from wledd.cli.setup.placeholder import LOADED_MODULE as LOADED_MODULE
from wledd.cli.setup.placeholder import MAX_KERNEL_BRIGHTNESS as MAX_KERNEL_BRIGHTNESS
from wledd.cli.setup.placeholder import MAX_PLACEHOLDERS as MAX_PLACEHOLDERS
from wledd.cli.setup.placeholder import MODULE as MODULE
from wledd.cli.setup.placeholder import MODULE_AUTOLOAD as MODULE_AUTOLOAD
from wledd.cli.setup.placeholder import MODULE_OPTIONS as MODULE_OPTIONS
from wledd.cli.setup.placeholder import MODULE_SOURCE as MODULE_SOURCE
from wledd.cli.setup.placeholder import (
    check_can_be_added,
    check_options,
    install_module,
    uninstall_module,
)
from wledd.cli.setup.system import (
    PACKAGED,
    attempt,
    place,
    remove,
    run,
    shipped_text,
    systemd_is_running,
    warn,
)
from wledd.cli.setup.system import SYSTEM_ROOT as SYSTEM_ROOT

# Paths are relative to the root. Units stay out of /etc, which is left to the administrator.
CONFIG = "etc/wledd/wledd.toml"
STATE = "var/lib/wledd"
UNITS = "usr/local/lib/systemd/system"
SYSUSERS = "usr/local/lib/sysusers.d/wledd.conf"
SHIPPED_FILES = {
    f"{UNITS}/wledd.service": "systemd/wledd.service",
    f"{UNITS}/wledd-mqtt.service": "systemd/wledd-mqtt.service",
    f"{UNITS}/wledd-sysfs.service": "systemd/wledd-sysfs.service",
    f"{UNITS}/systemd-backlight@.service.d/wledd.conf": "systemd/systemd-backlight.conf",
    SYSUSERS: "systemd/sysusers.conf",
    "usr/local/lib/modules-load.d/wledd.conf": "systemd/modules-load.conf",
    "usr/local/lib/udev/rules.d/60-wledd.rules": "systemd/udev.rules",
    "usr/local/lib/wledd/grant": "systemd/grant",
    "usr/local/lib/wledd/sysfs-mount": "systemd/sysfs-mount",
    # Debian 12's D-Bus and polkit do not look under /usr/local.
    "usr/share/dbus-1/system.d/org.wledd.Backlight1.conf": "dbus/org.wledd.Backlight1.conf",
    "usr/share/polkit-1/actions/org.wledd.backlight1.policy": "dbus/org.wledd.backlight1.policy",
    "usr/share/polkit-1/rules.d/60-wledd.rules": "systemd/polkit.rules",
}
DEVICE_SUBSYSTEMS = ("backlight", "gpio", "i2c-dev", "pwm", "spidev")
# ProtectHome= and PrivateTmp= in the unit.
HIDDEN_FROM_THE_UNIT = ("/home", "/root", "/run/user", "/tmp", "/var/tmp")


def install(
    root: Path, placeholders: Sequence[str], placeholder_max: int, *, module: bool = False
) -> None:
    """Place the files under `root`; when that is `/`, also set up and enable the service.

    `module` asks for the placeholder module even with no names, for a devicetree yet to be booted.
    """
    module = module or bool(placeholders)
    check_options(placeholders, placeholder_max)
    with _file_errors_explained():
        root = _checked_root(root)
        live = root == SYSTEM_ROOT
        if live and module:
            check_can_be_added(placeholders)
        if live and PACKAGED:
            install_module(root, placeholders, placeholder_max, module)
            _start_if_configured()
            return

        programs = _programs_folder()
        _warn_if_hidden(programs)
        place(root, _with_programs(_system_files(), programs))
        if os.path.lexists(root / CONFIG):
            print(f"kept {root / CONFIG}")
        else:
            place(root, {CONFIG: shipped_text("config/wledd.toml")})
        if live and has_systemctl():
            _register_service()
        install_module(root, placeholders, placeholder_max, module)
        if live:
            _renew_the_move()
            _start_if_configured()


def uninstall(root: Path) -> None:
    """Undo `install`, but keep the config, the saved state and the user who owns it."""
    with _file_errors_explained():
        root = _checked_root(root)
        live = root == SYSTEM_ROOT
        if not root.exists():
            raise UsageError(f"--root {root} does not exist")
        if live and PACKAGED:
            raise Failure("wledd came from a package; run: apt remove wledd wledd-dkms")
        if live:
            _stop_service()
        if live and _lasting_move.is_recorded():
            _lasting_move.undo()
        uninstall_module(root)
        for relative in _system_files():
            remove(root, relative)
        if live and systemd_is_running():
            _reload_daemons()
        for relative in (CONFIG, STATE):
            if (root / relative).exists():
                print(f"kept {root / relative}")


def _checked_root(root: Path) -> Path:
    root = Path(os.path.realpath(root))
    if os.path.lexists(root) and not root.is_dir():
        raise UsageError(f"--root {root} is not a folder")
    if root == SYSTEM_ROOT and os.geteuid() != 0:
        raise Failure("changing system files needs root; use sudo, or --root DIR")
    return root


def _programs_folder() -> Path:
    """Find this installation's programs, which need not be the first ones on PATH."""
    for folder in (Path(sys.argv[0]).resolve().parent, Path(sysconfig.get_path("scripts"))):
        if (folder / "wledd").is_file() and (folder / "wledctl").is_file():
            return folder
    raise Failure("cannot find the wledd and wledctl programs; install the package with pip first")


def _warn_if_hidden(programs: Path) -> None:
    for needed in (programs, Path(sys.executable).resolve(), Path(__file__).resolve()):
        if any(needed.is_relative_to(folder) for folder in HIDDEN_FROM_THE_UNIT):
            warn(
                f"the hardened unit cannot reach {needed}, so it will not start; "
                "install wledd under /opt, as scripts/install.sh does"
            )
            return


def _system_files() -> dict[str, str]:
    files = {target: shipped_text(source) for target, source in SHIPPED_FILES.items()}
    for xml in sorted(shipped("dbus").glob("*.xml")):
        files[f"usr/share/dbus-1/interfaces/{xml.name}"] = shipped_text(f"dbus/{xml.name}")
    try:
        from wledd.cli.setup import generated
    except ModuleNotFoundError as error:
        raise Failure(f"the man pages and completions need {error.name}; install it") from None
    for relative, text in generated.files().items():
        files[f"usr/local/share/{relative}"] = text
    return files


def _with_programs(files: Mapping[str, str], folder: Path) -> dict[str, str]:
    """Fill the units' @WLEDD@ and @WLEDCTL@ with paths, quoted as systemd reads them."""
    if not str(folder).isprintable() or set(str(folder)) & set("\"'\\$"):
        raise Failure(
            f"a unit cannot name a program in {str(folder)!r}; install wledd in a folder "
            "without quotes, backslashes, '$' or control characters"
        )

    def quoted(marker: re.Match[str]) -> str:
        path = str(folder / marker[1].lower()).replace("%", "%%")
        return f'"{path}"' if " " in path else path

    return {target: re.sub("@(WLEDD|WLEDCTL)@", quoted, text) for target, text in files.items()}


def _register_service() -> None:
    run("systemd-sysusers", f"/{SYSUSERS}")
    run("systemctl", "enable", "--no-reload", "wledd.service")
    if not systemd_is_running():
        return
    _reload_daemons()
    attempt("systemctl", "try-restart", "wledd-mqtt.service")
    # A board with only single-wire chips may have a kernel without it.
    attempt("modprobe", "i2c-dev")
    matches = [f"--subsystem-match={subsystem}" for subsystem in DEVICE_SUBSYSTEMS]
    attempt("udevadm", "trigger", "--action=add", "--settle", *matches)


def _reload_daemons() -> None:
    run("systemctl", "daemon-reload")
    # wledd runs without either, as in a container.
    attempt("udevadm", "control", "--reload")
    attempt("systemctl", "reload", "dbus.service")


def _renew_the_move() -> None:
    """A move that an earlier wledd made would not outlive the next initramfs."""
    try:
        _lasting_move.renew()
    except Failure as error:
        warn(error)


def _start_if_configured() -> None:
    lines = (SYSTEM_ROOT / CONFIG).read_bytes().splitlines()
    described = any(line.partition(b"#")[0].strip() for line in lines)
    has_boards = any((SYSTEM_ROOT / CONFIG).parent.glob("boards/*.toml"))
    if not has_systemctl():
        print('Your init system must start wledd: see "Without systemd" in docs/install.md')
    elif not (described or has_boards):
        print(f"Describe your board in /{CONFIG}, then run: systemctl start wledd")
    elif not systemd_is_running():
        print("systemd is not running; wledd will start at the next boot")
    else:
        try:
            run("systemctl", "restart", "wledd.service")
        except Failure as error:
            raise Failure(
                "wledd is installed but did not start; see why with: journalctl -eu wledd"
            ) from error


def _stop_service() -> None:
    now = ["--now"] if systemd_is_running() else []
    for unit in ("wledd-mqtt.service", "wledd-sysfs.service", "wledd.service"):
        if has_systemctl() and (SYSTEM_ROOT / UNITS / unit).exists():
            run("systemctl", "disable", *now, unit)
    shutil.rmtree("/run/wledd", ignore_errors=True)


@contextmanager
def _file_errors_explained() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        where = error.filename2 or error.filename or "cannot write the system files"
        raise Failure(f"{where}: {error.strerror}") from error
