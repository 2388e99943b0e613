"""The placeholder module: its files, its DKMS build, the initramfs, and when it may be unloaded."""

import os
import re
import shutil
from collections.abc import Sequence
from pathlib import Path

from wledd.base.errors import Failure, UsageError
from wledd.cli.setup.system import (
    PACKAGED,
    SYSTEM_ROOT,
    attempt,
    place,
    remove,
    run,
    shipped_text,
    systemd_is_running,
    warn,
)

__all__ = ["check_can_be_added", "check_options", "install_module", "uninstall_module"]

MODULE = "wledd_placeholder"
DKMS_NAME, DKMS_VERSION = "wledd-placeholder", "1.0"
DKMS_PACKAGE = f"{DKMS_NAME}/{DKMS_VERSION}"
MODULE_SOURCE = f"usr/src/{DKMS_NAME}-{DKMS_VERSION}"
MODULE_OPTIONS = f"etc/modprobe.d/{DKMS_NAME}.conf"
MODULE_AUTOLOAD = f"usr/local/lib/modules-load.d/{DKMS_NAME}.conf"
LOADED_MODULE = Path("/sys/module", MODULE)
MAX_PLACEHOLDERS = 16
MAX_KERNEL_BRIGHTNESS = 2**31 - 1
_PACKAGED_AUTOLOAD = f"etc/modules-load.d/{DKMS_NAME}.conf"
_INITRAMFS_HOOK = f"etc/initramfs-tools/hooks/{DKMS_NAME}"
_DEVICETREE = Path("/sys/firmware/devicetree/base")
_KERNELS = Path("/lib/modules")


def install_module(root: Path, names: Sequence[str], maximum: int, wanted: bool) -> None:
    """With no names, keep the options. A module that is there is always brought up to date."""
    live = root == SYSTEM_ROOT
    packaged = live and PACKAGED
    changed = bool(names) and place(root, _settings(names, maximum, packaged))
    for_panel = live and _in_devicetree()
    if (wanted or for_panel or (root / MODULE_SOURCE).exists()) and not packaged:
        rewritten = place(root, _source())
        if live and (obstacle := _obstacle()):
            warn(f"the placeholder module was not built; {obstacle}")
            return
        changed |= live and _build(rewritten)
    if live and changed:
        # It holds a copy of the options too.
        _update_initramfs()
    if live and systemd_is_running() and (names or (for_panel and not packaged)):
        _load(names, maximum)


def uninstall_module(root: Path) -> None:
    live = root == SYSTEM_ROOT
    built = live and Path("/var/lib/dkms", DKMS_PACKAGE).exists()
    if live and _in_devicetree():
        warn(
            "the devicetree has a wledd,placeholder node. A panel that names it will have NO "
            "PICTURE from the next boot. Before that, restore the devicetree or install again"
        )
    elif live and systemd_is_running() and LOADED_MODULE.exists():
        run("rmmod", MODULE)
    if built:
        run("dkms", "remove", DKMS_PACKAGE, "--all")
    for relative in (*_source(), MODULE_OPTIONS, MODULE_AUTOLOAD):
        remove(root, relative)
    if built:
        _update_initramfs()


def check_options(names: Sequence[str], maximum: int) -> None:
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


def check_can_be_added(names: Sequence[str]) -> None:
    if obstacle := _obstacle():
        raise Failure(obstacle)
    for name in names:
        device = Path("/sys/class/backlight", name)
        if device.is_symlink() and (device / "device/driver").resolve().name != DKMS_NAME:
            raise UsageError(f"--placeholder {name!r}: {device} belongs to another driver")


def _obstacle() -> str | None:
    release = os.uname().release
    if PACKAGED:
        if not any((_KERNELS / release).glob(f"updates/**/{MODULE}.ko*")):
            return f"placeholders need the packages wledd-dkms and linux-headers-{release}"
    elif not shutil.which("dkms") or not (_KERNELS / release / "build").exists():
        return (
            "placeholders need DKMS and this kernel's headers: "
            f"apt-get install dkms linux-headers-{release}"
        )
    return None


def _source() -> dict[str, str]:
    names = ("Kbuild", "dkms.conf", f"{MODULE}.c")
    files = {f"{MODULE_SOURCE}/{name}": shipped_text(f"kernel/{name}") for name in names}
    return files | {_INITRAMFS_HOOK: shipped_text("kernel/initramfs-hook")}


def _settings(names: Sequence[str], maximum: int, packaged: bool) -> dict[str, str]:
    return {
        MODULE_OPTIONS: f"options {MODULE} names={','.join(names)} maximum={maximum}\n",
        _PACKAGED_AUTOLOAD if packaged else MODULE_AUTOLOAD: f"{MODULE}\n",
    }


def _in_devicetree() -> bool:
    return any(
        b"wledd,placeholder" in file.read_bytes().split(b"\0")
        for file in _DEVICETREE.rglob("compatible")
    )


def _build(rewritten: bool) -> bool:
    """Build for each kernel that has headers and no current build, and say whether any had none."""
    written = max(file.stat().st_mtime for file in (SYSTEM_ROOT / MODULE_SOURCE).iterdir())
    kernels = [headers.parent for headers in _KERNELS.glob("*/build") if headers.exists()]
    stale = [
        kernel.name
        for kernel in sorted(kernels)
        # The times catch a build that failed. They are not enough where the clock is not yet set.
        if rewritten
        or all(file.stat().st_mtime < written for file in kernel.glob(f"**/{MODULE}.ko*"))
    ]
    for release in stale:
        # In two steps, so that a build that fails leaves the old module for the next boot.
        run("dkms", "build", "--force", DKMS_PACKAGE, "-k", release)
        run("dkms", "install", "--force", DKMS_PACKAGE, "-k", release)
    return bool(stale)


def _update_initramfs() -> None:
    if shutil.which("update-initramfs"):
        attempt("update-initramfs", "-u", "-k", "all")


def _load(names: Sequence[str], maximum: int) -> None:
    # Desktops look for backlights once, at login, so leave unchanged devices in place.
    if LOADED_MODULE.exists():
        loaded = [(LOADED_MODULE / "parameters" / key).read_text() for key in ("names", "maximum")]
        if not names or [value.strip() for value in loaded] == [",".join(names), str(maximum)]:
            return
        if any((LOADED_MODULE / "drivers").glob("*/*/of_node")):
            print("Reboot to get the new placeholders: unloading the module would unbind a panel.")
            return
        run("modprobe", "--remove", MODULE)
    run("modprobe", MODULE)
    attempt("udevadm", "settle")
