"""What clients wrote, worked out from a file's content."""

import asyncio
import random

import pytest

from wledd.frontends._control import Setting
from wledd.frontends._writes import appended, parse, rewritten


def test_no_run_of_overwrites_is_ever_read_as_anything_but_its_last():
    choose = random.Random(1).choice
    for most in (7, 255, 1000, 65535):
        values = [0, 5, most // 100, most // 10, most // 3, most]
        for _ in range(2000):
            now = before = b"%d\n" % choose(values)
            for _ in range(choose((1, 2, 3))):
                text = b"%d\n" % choose(values)
                now = text + now[len(text) :]
            assert parse(rewritten(before, now, most).texts[-1]) == int(text), (before, now)


@pytest.mark.parametrize(
    ("text", "count", "texts", "doubted"),
    [
        (b"800", 1, [b"800"], False),
        (b"5000", 1, [b"5000"], False),
        (b"010", 1, [b"010"], False),
        (b"\0\0\08\n9", 2, [b"8\n", b"9"], False),
        (b"100200300", 3, [b"300"], False),
        (b"100200300", 2, [b"300"], False),
        # 10 and 20, or 102 and 0.
        (b"1020", 2, [], True),
        (b"152535", 3, [], True),
        # The first write may have put the old value there again. 80 and 0 would darken the screen.
        (b"800", 2, [b"800"], True),
    ],
)
def test_numbers_that_ran_together_are_parted_only_where_there_is_one_way(
    text, count, texts, doubted
):
    writes = appended(text, 1000, count)
    assert (writes.texts, bool(writes.doubt)) == (texts, doubted)


@pytest.fixture
async def setting(tmp_path):
    """A file that holds 0, and each value that it has been asked for."""
    values = [0]
    control = Setting(
        lambda _: lambda: None, tmp_path / "file", lambda: values[-1], values.append, lambda: 1000
    )
    yield control, values
    control.close()


@pytest.mark.looptime
async def test_a_writer_that_never_pauses_cannot_fill_the_memory(setting):
    control, values = setting
    with control.path.open("ab", buffering=0) as writer:
        for value in range(1, 200):
            writer.write(b"7\n" * 2000 + b"%d\n" % value)
            control.on_events([])
            await asyncio.sleep(0.06)
            assert (values[-1], control.path.read_text().split()) == (value, [str(value)])
            assert control.path.stat().st_size < 256 * 1024


@pytest.mark.looptime
async def test_bad_writes_are_summed_up_every_30_s(setting, caplog):
    control, _ = setting
    for text in ("a", "b", "c"):
        control.path.write_text(text)
        control.on_events([])
        await asyncio.sleep(9)
    assert len(caplog.messages) == 1
    await asyncio.sleep(100)
    assert len(caplog.messages) == 2
    assert "'c' is not a number" in caplog.text and "the last of 2 more" in caplog.text
