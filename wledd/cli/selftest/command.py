"""The command line of `wledctl selftest`, apart from the work so that it imports quickly."""

from argparse import ArgumentParser

__all__ = ["add_arguments"]


def add_arguments(parser: ArgumentParser) -> None:
    parser.epilog = "Exit status: 0 passed, 1 failed, 2 bad usage, 3 too little could be tested."
    witness = parser.add_mutually_exclusive_group().add_argument
    witness("--sensor", metavar="NAME", help="a light sensor facing the panel: IIO name, or path")
    witness("--no-sensor", action="store_true", help="leave out the simulator's sensor")
    parser.add_argument("--yes", action="store_true", help="nobody wears the device: start at once")
