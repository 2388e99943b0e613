"""Starts and ends the bridge's process."""

import argparse
import asyncio
import logging
import os
import signal
from importlib.util import find_spec

from wledd.base.errors import Failure
from wledd.base.text import printable
from wledd.cli._mqtt._settings import read_settings


def run(arguments: argparse.Namespace) -> None:
    """Run the bridge until a signal ends the process."""
    settings = read_settings(arguments)
    _need_paho()
    from wledd.cli._mqtt._bridge import bridge

    handler = logging.StreamHandler()
    handler.setFormatter(_OneLine("wledctl: %(message)s"))
    logging.basicConfig(level=logging.INFO, handlers=[handler])
    # There is nothing to save, and the broker says "offline" for the bridge as its socket closes.
    # An orderly end would wait for a thread that may be stuck on a name server.
    signal.signal(signal.SIGTERM, lambda *_: os._exit(0))
    signal.signal(signal.SIGINT, lambda *_: os._exit(130))
    asyncio.run(bridge(settings))


def _need_paho() -> None:
    if find_spec("paho") and find_spec("paho.mqtt"):
        from paho.mqtt import __version__

        if int(__version__.partition(".")[0]) >= 2:
            return
        problem = f"this is {__version__}"
    else:
        problem = "it is not installed"
    raise Failure(
        f"the bridge needs paho-mqtt 2, and {problem}; on Debian 13, install python3-paho-mqtt; "
        "elsewhere, run `sudo make install` again, or `pip install --upgrade paho-mqtt`"
    )


class _OneLine(logging.Formatter):
    """Keeps each message to one line of printable text, whatever came from the broker."""

    def formatMessage(self, record: logging.LogRecord) -> str:
        return printable(super().formatMessage(record))
