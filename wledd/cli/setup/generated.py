"""Man pages and shell completions, made from the parsers. Run it to write them under a folder."""

import argparse
import sys
from pathlib import Path
from typing import Any

import shtab
from argparse_manpage.manpage import Manpage

from wledd import __version__
from wledd.cli import parsers

_FILE_ARGUMENTS = ("ca_file", "config", "file", "password_file", "plot", "trace", "vcd")


def files() -> dict[str, str]:
    """By path under a `share` folder."""
    made = {}
    for make, section in ((parsers.wledd, 8), (parsers.wledctl, 1)):
        parser = make()
        _complete_paths(parser)
        name = parser.prog
        made[f"bash-completion/completions/{name}"] = shtab.complete(parser, "bash")
        made[f"zsh/site-functions/_{name}"] = shtab.complete(parser, "zsh")
        made[f"man/man{section}/{name}.{section}"] = _manpage(make(), section)
    return made


def _complete_paths(parser: argparse.ArgumentParser) -> None:
    action: Any
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                _complete_paths(command)
        elif action.nargs != 0 and action.dest in _FILE_ARGUMENTS:
            action.complete = shtab.FILE
        elif action.dest in ("root", "runtime_dir", "state_dir"):
            action.complete = shtab.DIRECTORY


def _manpage(parser: argparse.ArgumentParser, section: int) -> str:
    data = {
        "manual_section": section,
        "manual_title": "wledd manual",
        "project_name": "wledd",
        "version": __version__,
        "description": parser.description,
    }
    return str(Manpage(parser, _data=data, format="single-commands-section")) + "\n"


def _write_into(folder: str) -> None:
    for relative, text in files().items():
        path = Path(folder, relative)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    _write_into(sys.argv[1])
