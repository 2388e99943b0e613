"""`wledctl install` and `uninstall`: place the system files, and tell a running system of them."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from wledd.errors import Failure, UsageError
from wledd.resources import shipped

SYSTEM_ROOT = Path("/")
# The Debian package has placed the system files itself, and apt removes them.
_PACKAGED = Path(__file__).is_relative_to("/usr/lib/python3/dist-packages")

# Paths are relative to the root. Units stay out of /etc, which is left to the administrator.
CONFIG = "etc/wledd/wledd.toml"
STATE = "var/lib/wledd"
UNITS = "usr/local/lib/systemd/system"
SYSUSERS = "usr/local/lib/sysusers.d/wledd.conf"
SHIPPED_FILES = {
    f"{UNITS}/wledd.service": "systemd/wledd.service",
    f"{UNITS}/wledd-sysfs.service": "systemd/wledd-sysfs.service",
    f"{UNITS}/systemd-backlight@.service.d/wledd.conf": "systemd/systemd-backlight.conf",
    SYSUSERS: "systemd/sysusers.conf",
    "usr/local/lib/modules-load.d/wledd.conf": "systemd/modules-load.conf",
    "usr/local/lib/udev/rules.d/60-wledd.rules": "systemd/udev.rules",
    "usr/local/lib/wledd/sysfs-mount": "systemd/sysfs-mount",
    # Debian 12's D-Bus and polkit do not look under /usr/local.
    "usr/share/dbus-1/system.d/org.wledd.Backlight1.conf": "dbus/org.wledd.Backlight1.conf",
    "usr/share/polkit-1/actions/org.wledd.backlight1.policy": "dbus/org.wledd.backlight1.policy",
    "usr/share/polkit-1/rules.d/60-wledd.rules": "systemd/polkit.rules",
}
DEVICE_SUBSYSTEMS = ("backlight", "gpio", "i2c-dev", "pwm", "spidev")
# ProtectHome= and PrivateTmp= in the unit.
HIDDEN_FROM_THE_UNIT = ("/home", "/root", "/run/user", "/tmp", "/var/tmp")

MODULE = "wledd_placeholder"
DKMS_NAME, DKMS_VERSION = "wledd-placeholder", "1.0"
DKMS_PACKAGE = f"{DKMS_NAME}/{DKMS_VERSION}"
MODULE_SOURCE = f"usr/src/{DKMS_NAME}-{DKMS_VERSION}"
MODULE_OPTIONS = f"etc/modprobe.d/{DKMS_NAME}.conf"
MODULE_AUTOLOAD = f"usr/local/lib/modules-load.d/{DKMS_NAME}.conf"
_PACKAGED_AUTOLOAD = f"etc/modules-load.d/{DKMS_NAME}.conf"
LOADED_MODULE = Path("/sys/module", MODULE)
MAX_PLACEHOLDERS = 16
MAX_KERNEL_BRIGHTNESS = 2**31 - 1


def install(root: Path, placeholders: Sequence[str], placeholder_max: int) -> None:
    """Place the files under `root`; when that is `/`, also set up and enable the service."""
    _check_placeholders(placeholders, placeholder_max)
    with _file_errors_explained():
        root = _checked_root(root)
        live = root == SYSTEM_ROOT
        if live and placeholders:
            _check_module_can_be_added(placeholders)
        if live and _PACKAGED:
            _add_to_package(placeholders, placeholder_max)
            return

        programs = _programs_folder()
        _warn_if_hidden(programs)
        _place(root, _with_programs(_system_files(), programs))
        if os.path.lexists(root / CONFIG):
            print(f"kept {root / CONFIG}")
        else:
            _place(root, {CONFIG: _shipped_text("config/wledd.toml")})
        if live:
            _register_service()

        if placeholders:
            source_changed = _place(root, _module_source())
            _place(root, _module_settings(placeholders, placeholder_max))
            if live:
                _build_and_load_module(placeholders, placeholder_max, rebuild=source_changed)
        if live:
            _start_if_configured()


def uninstall(root: Path) -> None:
    """Undo `install`, but keep the config, the saved state and the user who owns it."""
    with _file_errors_explained():
        root = _checked_root(root)
        live = root == SYSTEM_ROOT
        if not root.exists():
            raise UsageError(f"--root {root} does not exist")
        if live and _PACKAGED:
            raise Failure("wledd came from a package; run: apt remove wledd wledd-dkms")
        if live:
            _stop_service()
            _remove_module()
        for relative in [*_system_files(), *_module_source(), MODULE_OPTIONS, MODULE_AUTOLOAD]:
            _remove(root, relative)
        if live and _systemd_is_running():
            _reload_daemons()
        for relative in (CONFIG, STATE):
            if (root / relative).exists():
                print(f"kept {root / relative}")


def _add_to_package(placeholders: Sequence[str], maximum: int) -> None:
    if placeholders:
        options, autoload = _module_settings(placeholders, maximum).values()
        _place(SYSTEM_ROOT, {MODULE_OPTIONS: options, _PACKAGED_AUTOLOAD: autoload})
        _load_module(placeholders, maximum)
    _start_if_configured()


def _check_placeholders(names: Sequence[str], maximum: int) -> None:
    for name in names:
        # A name goes into module options, a sysfs path and a unit name, none of which can quote.
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,62}", name):
            raise UsageError(
                f"--placeholder {name!r}: use up to 63 letters, digits, '_', '.' and '-', "
                "starting with a letter or digit"
            )
        if names.count(name) > 1:
            raise UsageError(f"--placeholder {name!r} is given twice")
    if len(names) > MAX_PLACEHOLDERS:
        raise UsageError(f"{len(names)} placeholders given; the most is {MAX_PLACEHOLDERS}")
    if not 1 <= maximum <= MAX_KERNEL_BRIGHTNESS:
        raise UsageError(f"--placeholder-max {maximum}: use 1 to {MAX_KERNEL_BRIGHTNESS}")


def _checked_root(root: Path) -> Path:
    root = Path(os.path.realpath(root))
    if os.path.lexists(root) and not root.is_dir():
        raise UsageError(f"--root {root} is not a folder")
    if root == SYSTEM_ROOT and os.geteuid() != 0:
        raise Failure("changing system files needs root; use sudo, or --root DIR")
    return root


def _check_module_can_be_added(names: Sequence[str]) -> None:
    release = os.uname().release
    if _PACKAGED:
        if not any(Path("/lib/modules", release).glob(f"updates/**/{MODULE}.ko*")):
            raise Failure(f"placeholders need the packages wledd-dkms and linux-headers-{release}")
    elif not shutil.which("dkms") or not Path("/lib/modules", release, "build").exists():
        raise Failure(
            "placeholders need DKMS and this kernel's headers: "
            f"apt-get install dkms linux-headers-{release}"
        )
    for name in names:
        device = Path("/sys/class/backlight", name)
        if device.is_symlink() and DKMS_NAME not in device.resolve().parts:
            raise UsageError(f"--placeholder {name!r}: {device} belongs to another driver")


def _programs_folder() -> Path:
    """Find this installation's programs, which need not be the first ones on PATH."""
    for folder in (Path(sys.argv[0]).resolve().parent, Path(sysconfig.get_path("scripts"))):
        if (folder / "wledd").is_file() and (folder / "wledctl").is_file():
            return folder
    raise Failure("cannot find the wledd and wledctl programs; install the package with pip first")


def _warn_if_hidden(programs: Path) -> None:
    for needed in (programs, Path(sys.executable).resolve(), Path(__file__).resolve()):
        if any(needed.is_relative_to(folder) for folder in HIDDEN_FROM_THE_UNIT):
            print(
                f"warning: the hardened unit cannot reach {needed}, so it will not start; "
                "install wledd under /opt, as scripts/install.sh does",
                file=sys.stderr,
            )
            return


def _shipped_text(relative: str) -> str:
    return shipped(relative).read_text(encoding="utf-8")


def _system_files() -> dict[str, str]:
    files = {target: _shipped_text(source) for target, source in SHIPPED_FILES.items()}
    for xml in sorted(shipped("dbus").glob("*.xml")):
        files[f"usr/share/dbus-1/interfaces/{xml.name}"] = _shipped_text(f"dbus/{xml.name}")
    try:
        from wledd.cli import generated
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


def _module_source() -> dict[str, str]:
    names = ("Kbuild", "dkms.conf", f"{MODULE}.c")
    return {f"{MODULE_SOURCE}/{name}": _shipped_text(f"kernel/{name}") for name in names}


def _module_settings(names: Sequence[str], maximum: int) -> dict[str, str]:
    return {
        MODULE_OPTIONS: f"options {MODULE} names={','.join(names)} maximum={maximum}\n",
        MODULE_AUTOLOAD: f"{MODULE}\n",
    }


def _inside(root: Path, relative: str) -> Path:
    """Refuse a link in a system image that leads out to the files of the machine building it."""
    path = root / relative
    if not Path(os.path.realpath(path.parent)).is_relative_to(root):
        raise Failure(f"{path.parent} leads outside {root} through a symbolic link")
    return path


def _place(root: Path, files: Mapping[str, str]) -> bool:
    """Write the files that differ, each in one step, and return whether any did."""
    changed = False
    for relative, text in files.items():
        path, content = _inside(root, relative), text.encode()
        if path.is_file() and path.read_bytes() == content:
            continue
        # Explicit modes, because root's umask may shut out the daemon's user.
        for folder in reversed(path.parents):
            if not folder.exists():
                folder.mkdir()
                folder.chmod(0o755)
        draft = path.with_name(f".{path.name}.new")
        draft.unlink(missing_ok=True)
        try:
            draft.write_bytes(content)
            draft.chmod(0o755 if text.startswith("#!") else 0o644)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
        print(f"wrote {path}")
        changed = True
    return changed


def _remove(root: Path, relative: str) -> None:
    path = _inside(root, relative)
    if not os.path.lexists(path):
        return
    path.unlink()
    print(f"removed {path}")
    if path.parent.name.startswith(("wledd", "systemd-backlight@")):
        with suppress(OSError):  # Not empty yet, or shared with someone else's files.
            path.parent.rmdir()


def _systemd_is_running() -> bool:
    """False in a chroot, where an image is being built and there is nobody to tell."""
    return Path("/run/systemd/system").is_dir()


def _register_service() -> None:
    _run("systemd-sysusers", f"/{SYSUSERS}")
    _run("systemctl", "enable", "--no-reload", "wledd.service")
    if not _systemd_is_running():
        return
    _reload_daemons()
    # A board with only single-wire chips may have a kernel without it.
    _try("modprobe", "i2c-dev")
    matches = [f"--subsystem-match={subsystem}" for subsystem in DEVICE_SUBSYSTEMS]
    _try("udevadm", "trigger", "--action=add", "--settle", *matches)


def _reload_daemons() -> None:
    _run("systemctl", "daemon-reload")
    # wledd runs without either, as in a container.
    _try("udevadm", "control", "--reload")
    _try("systemctl", "reload", "dbus.service")


def _start_if_configured() -> None:
    lines = (SYSTEM_ROOT / CONFIG).read_bytes().splitlines()
    if not any(line.partition(b"#")[0].strip() for line in lines):
        print(f"Describe your board in /{CONFIG}, then run: systemctl start wledd")
    elif not _systemd_is_running():
        print("systemd is not running; wledd will start at the next boot")
    else:
        try:
            _run("systemctl", "restart", "wledd.service")
        except Failure as error:
            raise Failure(
                "wledd is installed but did not start; see why with: journalctl -eu wledd"
            ) from error


def _stop_service() -> None:
    now = ["--now"] if _systemd_is_running() else []
    for unit in ("wledd-sysfs.service", "wledd.service"):
        if (SYSTEM_ROOT / UNITS / unit).exists():
            _run("systemctl", "disable", *now, unit)
    shutil.rmtree("/run/wledd", ignore_errors=True)


def _build_and_load_module(names: Sequence[str], maximum: int, *, rebuild: bool) -> None:
    if rebuild:
        _remove_module()
    if not Path("/var/lib/dkms", DKMS_NAME, f"kernel-{_kernel_and_machine()}").exists():
        _run("dkms", "install", DKMS_PACKAGE)
    _load_module(names, maximum)


def _load_module(names: Sequence[str], maximum: int) -> None:
    if not _systemd_is_running():
        return
    # Desktops look for backlights once, at login, so leave unchanged devices in place.
    if LOADED_MODULE.exists():
        loaded = [(LOADED_MODULE / "parameters" / key).read_text() for key in ("names", "maximum")]
        if [value.strip() for value in loaded] == [",".join(names), str(maximum)]:
            return
        _run("modprobe", "--remove", MODULE)
    _run("modprobe", MODULE)
    _try("udevadm", "settle")


def _kernel_and_machine() -> str:
    system = os.uname()
    return f"{system.release}-{system.machine}"


def _remove_module() -> None:
    if _systemd_is_running() and LOADED_MODULE.exists():
        _run("rmmod", MODULE)
    if Path("/var/lib/dkms", DKMS_PACKAGE).exists():
        _run("dkms", "remove", DKMS_PACKAGE, "--all")


def _run(*command: str) -> None:
    shown = shlex.join(command)
    print(f"running {shown}", flush=True)
    if not shutil.which(command[0]):
        raise Failure(f"{command[0]} is not installed, or not on PATH")
    result = subprocess.run(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, errors="replace"
    )
    if result.returncode != 0:
        raise Failure(f"{shown} failed: {result.stdout.strip()}")


def _try(*command: str) -> None:
    try:
        _run(*command)
    except Failure as error:
        print(f"warning: {error}", file=sys.stderr)


@contextmanager
def _file_errors_explained() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        where = error.filename2 or error.filename or "cannot write the system files"
        raise Failure(f"{where}: {error.strerror}") from error
