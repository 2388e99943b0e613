"""What has been seen outlives a restart, and not a boot."""

import pytest

from wledd.base import seen
from wledd.base.seen import Seen


@pytest.mark.parametrize("boot_id_is_hidden", [False, True])
def test_a_fact_outlives_a_restart_and_no_boot(tmp_path, monkeypatch, boot_id_is_hidden):
    monkeypatch.setattr(seen, "_BOOT_ID", boot_id := tmp_path / "boot_id")
    if not boot_id_is_hidden:
        boot_id.write_text("first")
    Seen(tmp_path).add("lid")
    assert "lid" in Seen(tmp_path) and "screen" not in Seen(tmp_path)
    boot_id.write_text("second")
    assert "lid" not in Seen(tmp_path)


def test_a_folder_that_cannot_be_written_leaves_it_in_memory(tmp_path):
    (tmp_path / "file").touch()
    (facts := Seen(tmp_path / "file")).add("lid")
    assert "lid" in facts
