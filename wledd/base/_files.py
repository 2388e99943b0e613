"""For folders that are wledd's alone, where anything in the way is damage and may go."""

import shutil
from pathlib import Path


def remove(path: Path) -> None:
    """Remove whatever is there, if anything is. A link is removed, and not followed."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def make_folder(folder: Path) -> None:
    """Make a folder and its parents, in place of anything else of those names."""
    if not folder.is_dir():
        make_folder(folder.parent)
        folder.unlink(missing_ok=True)
        folder.mkdir()
