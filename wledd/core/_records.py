"""A folder of small JSON files in the runtime folder, which may be damaged, full or missing."""

import json
import logging
import os
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

from pydantic import BaseModel

from wledd.base._files import make_folder, remove
from wledd.base.text import printable

log = logging.getLogger(__name__)

_MOST_BYTES = 16_384

Record = dict[str, Any]


class Records(Mapping[str, Record]):
    """Records by key, the last changed last. It reads the folder once, and never raises.

    A file that does not fit `shape` is logged and removed. A record that cannot be written is
    still kept in memory.
    """

    def __init__(self, folder: Path | None, shape: type[BaseModel]) -> None:
        self._folder = folder
        self._records: dict[str, Record] = {}
        self._unwritten: set[str] = set()
        with suppress(OSError):
            files = folder.glob("*.json") if folder else ()
            for file in sorted(files, key=lambda file: file.lstat().st_mtime_ns):
                self._load(file, shape)

    def __getitem__(self, key: str) -> Record:
        return self._records[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._records)

    def __len__(self) -> int:
        return len(self._records)

    def put(self, key: str, record: Record) -> None:
        """Keep a record, and write it unless its file holds it already."""
        if self._records.get(key) == record and key not in self._unwritten:
            return
        self._records.pop(key, None)
        self._records[key] = record
        if file := self._file(key):
            try:
                _overwrite(file, f"{json.dumps(record)}\n".encode())
            except OSError as error:
                if not self._unwritten:
                    log.warning("cannot write %s: %s; a restart forgets it", file, error.strerror)
                self._unwritten.add(key)
            else:
                self._unwritten.discard(key)

    def keep_only(self, keys: Collection[str]) -> None:
        """Drop every other record, and its file."""
        for key in [key for key in self._records if key not in keys]:
            del self._records[key]
            self._unwritten.discard(key)
            if file := self._file(key):
                with suppress(OSError):
                    remove(file)

    def _file(self, key: str) -> Path | None:
        return self._folder and self._folder / f"{quote(key, safe='')}.json"

    def _load(self, file: Path, shape: type[BaseModel]) -> None:
        key = unquote(file.stem)
        try:
            if self._file(key) != file:
                raise ValueError("wledd gives no file such a name")
            line = _first_line(file)
            self._records[key] = dict(shape.model_validate_json(line))
        except (OSError, ValueError):
            log.warning("%s is damaged; ignoring it", printable(file))
            with suppress(OSError):
                remove(file)


def _first_line(path: Path) -> bytes:
    # Without the flag, opening a pipe would wait for a writer.
    file = os.open(path, os.O_RDONLY | os.O_NONBLOCK | os.O_NOFOLLOW)
    try:
        return os.read(file, _MOST_BYTES).partition(b"\n")[0]
    finally:
        os.close(file)


def _overwrite(path: Path, line: bytes) -> None:
    """In place, since a fade does it often. If the daemon dies here, the first line is whole."""
    flags = os.O_WRONLY | os.O_NONBLOCK | os.O_NOFOLLOW
    try:
        file = os.open(path, flags)
    except OSError:
        make_folder(path.parent)
        remove(path)
        file = os.open(path, flags | os.O_CREAT, 0o666)
    try:
        os.ftruncate(file, os.write(file, line))
    finally:
        os.close(file)
