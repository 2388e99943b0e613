"""The wledctl command. It is bound to keys, so each command imports only what it needs."""

import gc
import os
import sys

from wledd.base.errors import Failure, UsageError
from wledd.cli.exits import exit_status
from wledd.cli.talk.keypress import plain_command

_WITHOUT_JSON = ("probe", "import", "replay", "demo", "mqtt", "install", "uninstall")


def main(argv: list[str] | None = None) -> int:
    words = sys.argv[1:] if argv is None else argv
    return exit_status("wledctl", plain_command(words) or (lambda: _run(words)))


def script() -> int:
    """`main` as a whole process. A key press saves a fifth of its time by not tidying memory."""
    if plain_command(sys.argv[1:]):
        gc.disable()
        os._exit(main())
    return main()


def _run(words: list[str]) -> int | None:
    from pathlib import Path

    from wledd.cli import parsers
    from wledd.cli.bringup import import_command, replay_command

    arguments = parsers.wledctl().parse_args(words)
    if arguments.json and arguments.command in _WITHOUT_JSON:
        raise UsageError(f"{arguments.command} has no JSON output; leave out --json")
    match arguments.command:
        case "check":
            from wledd.cli.bringup.check import check
            from wledd.config._board_folder import Machine

            named = Machine(tuple(arguments.compatible or ()), arguments.dmi_product or "")
            return check(Path(arguments.file), arguments.json, named if any(named) else None)
        case "calibrate":
            from wledd.cli.bringup._calibrate import calibrate

            calibrate(Path(arguments.measurements), Path(arguments.output), arguments.json)
        case "report":
            from wledd.cli._report._document import report

            report(arguments, parsers.devices(arguments))
        case "probe":
            from wledd.cli.bringup.probe import list_buses, probe

            list_buses() if arguments.i2c_bus is None else probe(arguments.i2c_bus)
        case "import":
            import_command.run(arguments)
        case "replay":
            if len(parsers.devices(arguments)) > 1 or arguments.all:
                raise UsageError("replay takes one backlight; name it with -d")
            replay_command.run(arguments, arguments.device)
        case "selftest":
            from wledd.cli.selftest.run import selftest

            return selftest(arguments, parsers.devices(arguments))
        case "schema":
            from wledd.config.reference import schema_text

            sys.stdout.write(schema_text())
        case "demo":
            try:
                from wledd.cli.demo import demo
            except ModuleNotFoundError as error:
                raise Failure(f"the demo needs {error.name}; install python3-rich") from None
            demo()
        case "mqtt":
            from wledd.cli._mqtt._main import run

            run(arguments)
        case "install":
            from wledd.cli.setup.install import install

            given = arguments.placeholder
            names = [name for name in given if name is not None]
            install(Path(arguments.root), names, arguments.placeholder_max, module=bool(given))
        case "uninstall":
            from wledd.cli.setup.install import uninstall

            uninstall(Path(arguments.root))
        case "is-mirrored":
            from wledd.config import load

            try:
                backlights = load(Path(arguments.config)).backlights.values()
            except UsageError:
                # wledd does not run on such a file, and says why itself.
                return 1
            mirrored = {f"backlight:{each.mirror}" for each in backlights if each.mirror}
            return 0 if arguments.kernel_device in mirrored else 1
        case _:
            from wledd.cli.talk.control import control

            return control(arguments)
    return None


if __name__ == "__main__":
    raise SystemExit(script())
