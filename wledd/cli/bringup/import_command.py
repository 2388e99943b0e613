"""The command line of `wledctl import`, apart from the work so that it imports quickly."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

__all__ = ["add_arguments", "run"]


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("tree", nargs="?", type=Path, help="a .dtb, or a folder (default: the running system's)")
    add("--output", type=Path, metavar="FILE", help="write the board file here")
    add(
        "--overlay",
        type=Path,
        metavar="FILE",
        help="write the overlay that hands the chips over: compiled, or as source if a .dtso",
    )
    add(
        "--apply-to",
        type=Path,
        metavar="DTB",
        help="merge that overlay into the tree that the board boots, keeping DTB.before-wledd",
    )


def run(arguments: Namespace) -> None:
    from wledd.cli.bringup.import_board import import_board

    import_board(arguments.tree, arguments.output, arguments.overlay, arguments.apply_to)
