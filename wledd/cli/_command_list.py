"""wledctl's commands as `--help` shows them: grouped by job, each with the options that act on it.

Four options are shared. Every command accepts all four, before or after its name, so that one
alias or wrapper script can serve for all commands.
"""

import argparse
from functools import cache
from typing import Any, NamedTuple


class Shared(NamedTuple):
    """Which of the shared options act on a command. Its help leaves out the others."""

    bus: bool = False
    device: str = ""
    """The help for -d."""

    all: bool = False
    json: bool = False


NONE = Shared()
FIRST_BACKLIGHT = Shared(
    True, "a backlight; repeat it for several (default: the first)", True, True
)
EVERY_BACKLIGHT = Shared(True, "a backlight; repeat it for several (default: all)", json=True)
ONE_BACKLIGHT = Shared(device="the backlight (default: the first)")
DAEMON = Shared(bus=True, json=True)


class _Device(argparse.Action):
    """A command's options replace those before it, so each parser keeps a list of its own."""

    def __call__(self, parser: Any, namespace: Any, name: Any, option: Any = None) -> None:
        namespace.device = name
        vars(namespace).setdefault(f"devices of {parser.prog}", []).append(name)


def named_devices(arguments: argparse.Namespace) -> list[str]:
    """What was given to each -d, before the command and after it."""
    lists = (names for key, names in vars(arguments).items() if key.startswith("devices of "))
    return [name for names in lists for name in names]


def _add_shared(parser: argparse.ArgumentParser, acting: Shared, **default: Any) -> None:
    def add(*names: str, acts: bool, help: str, **how: Any) -> None:
        parser.add_argument(*names, help=help if acts else argparse.SUPPRESS, **how, **default)

    add("--bus", metavar="BUS", acts=acting.bus, help="system, session, or a D-Bus address")
    add(
        "-d",
        "--device",
        action=_Device,
        metavar="NAME",
        acts=bool(acting.device),
        help=acting.device,
    )
    add("--all", action="store_true", acts=acting.all, help="every backlight")
    add("--json", action="store_true", acts=acting.json, help="print JSON")


@cache
def _after_a_command(acting: Shared) -> argparse.ArgumentParser:
    parent = argparse.ArgumentParser(add_help=False)
    # With no defaults, so that they do not undo what was given before the command.
    _add_shared(parent, acting, default=argparse.SUPPRESS)
    return parent


def add_command(among: Any, name: str, summary: str, acting: Shared) -> argparse.ArgumentParser:
    """Add a command to what `add_subparsers` returned."""
    made: argparse.ArgumentParser = among.add_parser(
        name, help=summary, description=summary, parents=[_after_a_command(acting)]
    )
    return made


class CommandParser(argparse.ArgumentParser):
    """A parser that lists its commands under headings. Call `heading`, then `command` for each."""

    def __init__(self, **how: Any) -> None:
        super().__init__(**how)
        _add_shared(self, FIRST_BACKLIGHT._replace(device="a backlight; repeat it for several"))
        self._commands = self.add_subparsers(
            dest="command", metavar="COMMAND", required=True, parser_class=argparse.ArgumentParser
        )
        self._headings: list[tuple[str, dict[str, str]]] = []

    def heading(self, title: str) -> None:
        self._headings.append((title, {}))

    def command(
        self, name: str, summary: str, acting: Shared = FIRST_BACKLIGHT
    ) -> argparse.ArgumentParser:
        self._headings[-1][1][name] = summary
        return add_command(self._commands, name, summary, acting)

    def format_help(self) -> str:
        # argparse can group arguments but not commands, so a parser is made only to be shown.
        shown = argparse.ArgumentParser(
            usage=f"{self.prog} [--version] COMMAND ...",
            description=self.description,
            epilog=f"`{self.prog} COMMAND --help` gives a command's options. {self.epilog}",
            add_help=False,
        )
        for title, summaries in self._headings:
            group = shown.add_argument_group(title)
            for name, summary in summaries.items():
                group.add_argument(name, help=summary)
        return shown.format_help()
