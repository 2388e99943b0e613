"""The command line of `wledctl replay`, apart from the work so that it imports quickly."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

__all__ = ["add_arguments", "run"]


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("trace", help="a CSV file of times and lux")
    add("--config", required=True, metavar="FILE", help="the board file")
    add("--plot", metavar="FILE", help="draw the run as SVG")
    add("--time-column", metavar="NAME", help="the column of times: a name, or a number")
    add("--lux-column", metavar="NAME", help="the column of lux: a name, or a number")
    units = ["ns", "us", "ms", "s", "min", "h", "d"]
    add("--time-unit", choices=units, help="what the column of times counts")


def run(arguments: Namespace, device: str | None) -> None:
    from wledd.cli.bringup.replay import replay

    plot = Path(arguments.plot) if arguments.plot else None
    columns = (arguments.time_column, arguments.lux_column, arguments.time_unit)
    replay(Path(arguments.trace), Path(arguments.config), device, plot, *columns)
