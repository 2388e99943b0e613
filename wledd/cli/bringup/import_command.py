"""The command line of `wledctl import`, apart from the work so that it imports quickly."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from wledd.base.errors import UsageError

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
    add(
        "--undo",
        nargs="?",
        const=True,
        metavar="KERNEL",
        help="give every installed kernel its stock tree back; or only one that is being removed",
    )
    add("--renew", action="store_true", help="move each installed kernel's tree, as its hooks do")


def run(arguments: Namespace) -> None:
    from wledd.cli.bringup import _lasting_move
    from wledd.cli.bringup.import_board import import_board

    files = (arguments.tree, arguments.output, arguments.overlay, arguments.apply_to)
    # A program that was written before these two options gives neither.
    undo, renew = getattr(arguments, "undo", None), getattr(arguments, "renew", False)
    if sum((undo is not None, renew, any(files))) > 1:
        raise UsageError("--undo and --renew each go alone, with no tree and no other option")
    if undo is not None:
        _lasting_move.undo(None if undo is True else undo)
    elif renew:
        _lasting_move.renew()
    else:
        import_board(*files)
