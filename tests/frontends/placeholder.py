"""A kernel backlight as a folder of plain files."""

import shutil


class Placeholder:
    def __init__(self, folder):
        self.folder = folder

    def appear(self, maximum=255, blanked=None):
        draft = self.folder.with_name("draft")
        draft.mkdir(parents=True)
        for name, value in (("brightness", maximum), ("max_brightness", maximum), ("bl_power", 0)):
            (draft / name).write_text(f"{value}\n")
        if blanked is not None:
            (draft / "device").mkdir()
            (draft / "device/driver").symlink_to("wledd-placeholder")
            (draft / "device/blanked").write_text(f"{blanked}\n")
            (draft / "scale").write_text("unknown\n")
        shutil.rmtree(self.folder, ignore_errors=True)
        draft.rename(self.folder)

    def __getitem__(self, name):
        return int((self.folder / name).read_text())

    def __setitem__(self, name, value):
        (self.folder / name).write_text(str(value))
