"""Takes `wledctl keep-awake`'s hold again, since a daemon that restarts has forgotten it."""

import sys
import threading
import time
from contextlib import suppress

from wledd.base.errors import Failure
from wledd.cli.talk.remote import NotRunning, Remote

_RETRY_S = 1.0


def keep_holding(remote: Remote, bus: str | None, names: list[str]) -> None:
    """Keep these backlights awake until this process ends. A thread takes `remote` over."""
    threading.Thread(target=_hold_for_good, args=(remote, bus, names), daemon=True).start()


def _hold_for_good(remote: Remote, bus: str | None, names: list[str]) -> None:
    with suppress(Failure):
        _hold_while_connected(remote, names)
    # The bus itself has gone, and may come back.
    while True:
        time.sleep(_RETRY_S)
        with suppress(Failure):
            _hold_while_connected(Remote.open(bus), names)


def _hold_while_connected(remote: Remote, names: list[str]) -> None:
    for _ in remote._starts_and_stops():
        with suppress(NotRunning):
            for name in names:
                _hold(remote, name)


def _hold(remote: Remote, name: str) -> None:
    try:
        remote.call(name, "KeepAwake")
    except Failure as error:
        # This raises if the daemon has only stopped, which needs no word.
        remote.list_backlights()
        print(f"wledctl: {name} is no longer kept awake: {error}", file=sys.stderr)
