"""The wledctl command. It is bound to keys, so each command imports only what it needs."""

import argparse
import sys
from pathlib import Path

from wledd.cli import parsers, replay_command
from wledd.cli.exits import exit_status
from wledd.errors import UsageError

_WITHOUT_JSON = ("probe", "replay", "demo", "install", "uninstall")


def main(argv: list[str] | None = None) -> int:
    arguments = parsers.wledctl().parse_args(argv)
    return exit_status("wledctl", lambda: _run(arguments))


def _run(arguments: argparse.Namespace) -> int | None:
    if arguments.json and arguments.command in _WITHOUT_JSON:
        raise UsageError(f"{arguments.command} has no JSON output; leave out --json")
    match arguments.command:
        case "check":
            from wledd.cli.check import check

            return check(Path(arguments.file), arguments.json)
        case "probe":
            from wledd.cli.probe import probe

            probe(arguments.i2c_bus)
        case "replay":
            replay_command.run(arguments, arguments.device)
        case "schema":
            from wledd.config.reference import schema_text

            sys.stdout.write(schema_text())
        case "demo":
            from wledd.cli.demo import demo

            demo()
        case "install":
            from wledd.cli.install import install

            install(Path(arguments.root), arguments.placeholder, arguments.placeholder_max)
        case "uninstall":
            from wledd.cli.install import uninstall

            uninstall(Path(arguments.root))
        case "is-mirrored":
            from wledd.config import load

            backlights = load(Path(arguments.config)).backlights.values()
            mirrored = {f"backlight:{each.mirror}" for each in backlights if each.mirror}
            return 0 if arguments.kernel_device in mirrored else 1
        case _:
            from wledd.cli.control import control

            control(arguments)
    return None


if __name__ == "__main__":
    raise SystemExit(main())
