"""Works out what clients wrote to a regular file, from what it held before and holds now.

sysfs is handed each write whole. A regular file only shows the result of all the writes since it
was last read, and these may have replaced its content, overwritten its start, or been added to it.
"""

import re
from functools import reduce
from operator import or_
from typing import NamedTuple

from wledd.core.refusals import InvalidRequest

__all__ = ["Writes", "appended", "first_line", "is_left_over", "parse", "rewritten"]

# A writer whose position is past the file's end leaves NULs before its text.
_LINE = re.compile(rb"[^\n\0]+\n?")
_DECIMAL = re.compile(rb"0|[1-9]\d{0,19}")


class Writes(NamedTuple):
    """The texts that clients wrote, oldest first."""

    texts: list[bytes]
    doubt: str = ""
    """What to tell the log, if other writes could have left the same bytes."""


def parse(content: bytes) -> int:
    """Read the first line as the kernel does: in base 0, so 0x10 is 16 and 010 is 8."""
    line = content.partition(b"\n")[0].strip()
    number = re.fullmatch(rb"\+?(?:0[xX]([0-9a-fA-F]{1,16})|(0[0-7]{0,22})|([1-9]\d{0,19}))", line)
    if not number or not number.lastindex:
        raise InvalidRequest(f"{_shown(line)} is not a number")
    return int(number[number.lastindex], (16, 8, 10)[number.lastindex - 1])


def rewritten(before: bytes, now: bytes, most: int) -> Writes:
    """For a file that has not simply grown. `most` is the highest number in ordinary use."""
    new = [line for line in _LINE.finditer(now) if not before.startswith(line[0], line.start())]
    if not new or new[-1].start() == 0:
        return Writes([now])
    if _may_be_left_over(new[-1], most):
        return first_line(now)
    return Writes([line[0] for line in new])


def first_line(now: bytes) -> Writes:
    """For a file whose later lines seem to be the end of a number that has been overwritten."""
    return Writes([now], f"took only the first line of {_shown(now)}")


def is_left_over(before: bytes, added: bytes, most: int, count: int) -> bool:
    """Whether a file only seems appended to, as when 200 and then 5 are put over 5.

    That takes two writes or more to leave one line, which an append leaves in one.
    """
    lines = list(_LINE.finditer(before + added, len(before)))
    return count > len(lines) == 1 and _may_be_left_over(lines[0], most)


def appended(text: bytes, most: int, count: int) -> Writes:
    """For the text that a file has gained at its end, over `count` or more writes."""
    lines = _LINE.findall(text) or [text]
    if not (text.isdigit() and 1 < count <= len(text)):
        return Writes(lines)
    if _is_within(text, most):
        return Writes(lines, f"took {_shown(text)} as one write; end each with a newline")
    if last := _last_of_several(text, most, count):
        return Writes([last])
    return Writes([], f"cannot tell the writes in {_shown(text)} apart; end each with a newline")


def _may_be_left_over(line: re.Match[bytes], most: int) -> bool:
    """Whether a line could be the end of an overwritten number, as when 70 is put over 1000."""
    least = b"1".ljust(line.start(), b"0") + line[0]
    return least.endswith(b"\n") and _is_within(least[:-1], most)


def _last_of_several(digits: bytes, most: int, count: int) -> bytes | None:
    """The last of `count` or more numbers that ran together, if there is only one answer."""
    # For each length of the digits' start, bit n says that it can be read as n numbers.
    counts = [1]
    by_last_number: dict[bytes, int] = {}
    for end in range(1, len(digits) + 1):
        starts = range(max(0, end - len(str(most))), end)
        by_last_number = {
            digits[start:end]: counts[start] << 1
            for start in starts
            if _is_within(digits[start:end], most)
        }
        counts.append(reduce(or_, by_last_number.values(), 0))
    enough = counts[-1] >> count << count
    fewest = enough & -enough
    answers = [number for number, each in by_last_number.items() if each & fewest]
    return answers[0] if len(answers) == 1 else None


def _is_within(text: bytes, most: int) -> bool:
    return bool(_DECIMAL.fullmatch(text)) and int(text) <= most


def _shown(text: bytes) -> str:
    return repr(text[:20].decode(errors="replace"))
