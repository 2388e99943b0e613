"""Advice on starting and stopping the service, in words that fit the machine."""

import shutil


def has_systemctl() -> bool:
    return shutil.which("systemctl") is not None


def how_to(verb: str) -> str:
    """How to "start", "stop", "enable" or "disable" the service, as a clause of advice."""
    return f"run `sudo systemctl {verb} wledd`" if has_systemctl() else f"{verb} the wledd service"
