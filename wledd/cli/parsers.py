"""The command lines. Man pages and shell completions are generated from these."""

import argparse
import re
from typing import Any

from wledd import __version__
from wledd.base._fade_limit import MAX_FADE_MS
from wledd.base.errors import UsageError
from wledd.cli._command_list import (
    DAEMON,
    EVERY_BACKLIGHT,
    FIRST_BACKLIGHT,
    NONE,
    ONE_BACKLIGHT,
    CommandParser,
    Shared,
    add_command,
    named_devices,
)
from wledd.cli.bringup import import_command, replay_command
from wledd.cli.selftest import command as selftest_command

DEFAULT_CONFIG = "/etc/wledd/wledd.toml"
_STATE_DIR = "/var/lib/wledd"
_EXIT_STATUS = "Exit status: 0 done, 1 failed, 2 bad usage or a bad input file."


def _add_version(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--version", action="version", version=f"{parser.prog} {__version__}")


def _whole(low: int, high: int) -> Any:
    def parse(text: str) -> int:
        if not re.fullmatch(r"[0-9]{1,10}", text) or not low <= int(text) <= high:
            raise argparse.ArgumentTypeError(f"{text!r}: give a whole number, {low} to {high}")
        return int(text)

    return parse


def _unsigned(text: str) -> int:
    """For a value whose range depends on the board, and so is the daemon's to state."""
    if not re.fullmatch(r"[0-9]+", text):
        raise argparse.ArgumentTypeError(f"{text!r}: give a whole number")
    if len(text) > 10 or int(text) >= 2**32:
        raise argparse.ArgumentTypeError(f"{text!r}: that is more than any board allows")
    return int(text)


def _number(text: str) -> float:
    if not re.fullmatch(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)", text):
        hint = "write a point, not a decimal comma" if "," in text else "give a number"
        raise argparse.ArgumentTypeError(f"{text!r}: {hint}")
    return float(text)


def wledd() -> argparse.ArgumentParser:
    description = "Drive LCD backlights through MPS white-LED chips."
    parser = argparse.ArgumentParser(prog="wledd", description=description, epilog=_EXIT_STATUS)
    _add_version(parser)
    add = parser.add_argument
    where = f"{DEFAULT_CONFIG}, or if that describes no backlight, boards/ beside it"
    add("--config", metavar="FILE", help=f"the board file, or a folder of them (default: {where})")
    add("--simulate", action="store_true", help="use chip models; with no --config, a headset")
    add("--bus", metavar="BUS", help="system (the default), session, or a D-Bus address")
    add("--runtime-dir", metavar="DIR", help="where the backlight files go (default: /run/wledd)")
    add("--state-dir", metavar="DIR", help=f"where choices are saved (default: {_STATE_DIR})")
    add("--trace", action="store_true", help="log every bus operation, decoded")
    add("--vcd", metavar="FILE", help="with --simulate, record the single-wire lines as VCD")
    return parser


class _Program(argparse.Action):
    def __call__(self, parser: Any, namespace: Any, words: Any, option: Any = None) -> None:
        namespace.program = words[1:] if words[:1] == ["--"] else words
        if not namespace.program:
            parser.error("give a command to run, such as: sleep 600")


def devices(arguments: argparse.Namespace) -> list[str]:
    """Every backlight that was named with -d."""
    named = named_devices(arguments)
    if named and arguments.all:
        raise UsageError("give --all or -d, not both")
    return named or ([] if arguments.device is None else [arguments.device])


def wledctl() -> argparse.ArgumentParser:
    parser = CommandParser(
        prog="wledctl", description="Control wledd, and bring up a board.", epilog=_EXIT_STATUS
    )
    _add_version(parser)
    _add_brightness_commands(parser)
    _add_power_commands(parser)
    _add_inspection_commands(parser)
    _add_hardware_commands(parser)
    _add_bring_up_commands(parser)
    _add_system_commands(parser)
    _add_simulation_commands(parser)
    return parser


def _add_fade(parser: argparse.ArgumentParser, help: str) -> None:
    parser.add_argument("--fade", type=_whole(0, MAX_FADE_MS), metavar="MS", help=help)


def _add_brightness_commands(parser: CommandParser) -> None:
    command = parser.command
    parser.heading("Brightness")
    add = command("get", "print the brightness").add_argument
    add("--percent", action="store_true", help="as a percentage that `set` takes back exactly")
    setter = command("set", "set the brightness")
    # Lets "-5%" through as a value; argparse would take it for an option.
    setter._negative_number_matcher = re.compile(r"-[\d.,]+%?$")
    setter.add_argument("level", help="400, 40%%, 200nits, 5mA, or a change: +5%%, 5%%-, +10")
    _add_fade(setter, "fade to a level over this time")
    for name in ("up", "down"):
        add = command(name, f"step {name}").add_argument
        add("steps", nargs="?", type=_whole(1, 1000), default=1, help="how many (default: 1)")
    dimmer = command("dim", "dim until undim, a new brightness, a resume or a restart")
    dimmer._negative_number_matcher = setter._negative_number_matcher
    dimmer.add_argument("level", nargs="?", help="as for set (default: 30%% of what is shown)")
    command("undim", "end a dim")
    add = command("auto", "switch auto-brightness, or reset what it has learned").add_argument
    add("mode", choices=["on", "off", "reset"])


def _add_power_commands(parser: CommandParser) -> None:
    command = parser.command
    parser.heading("Lit or dark")
    _add_fade(command("on", "switch the backlight on"), "rise from dark over this time")
    _add_fade(command("off", "switch the backlight off"), "fade out over this time")
    _add_fade(command("idle", "go dark now, until someone touches it"), "fade out over this time")
    command("wake", "end idleness, and override a lid or proximity sensor until it next changes")
    add = command("keep-awake", "hold off idleness while a command runs").add_argument
    add("program", nargs=argparse.REMAINDER, action=_Program, metavar="COMMAND")


def _add_inspection_commands(parser: CommandParser) -> None:
    command = parser.command
    parser.heading("Seeing what happens")
    command("status", "show every backlight", EVERY_BACKLIGHT)
    command("watch", "print a line now and at every change", EVERY_BACKLIGHT)
    add = command("faults", "show the fault log", EVERY_BACKLIGHT).add_argument
    add("--clear", action="store_true", help="clear faults, and light chips that they switched off")
    history = "show what has changed the light, and each chip's hours and faults"
    command("history", history, EVERY_BACKLIGHT)
    add = command("report", "print one document for a bug report", EVERY_BACKLIGHT).add_argument
    down = "if the daemon is down:"
    add("--config", default=DEFAULT_CONFIG, metavar="FILE", help=f"{down} the board file")
    add("--state-dir", default=_STATE_DIR, metavar="DIR", help=f"{down} where it saves")


def _add_hardware_commands(parser: CommandParser) -> None:
    command = parser.command
    parser.heading("Headsets and cameras")
    add = command("strobe", "show or set the strobe timing").add_argument
    add("rate_hz", nargs="?", type=_number)
    add("pulse_us", nargs="?", type=_unsigned, help="default: unchanged")
    add = command("balance", "show or set the balance of the eyes").add_argument
    add("balance", nargs="?", type=_number, help="from -1 (left only) to 1 (right only)")
    add = command("flash", "fire the MP3318's flash").add_argument
    add("milliamps", type=_number)
    add("ms", type=_unsigned)


def _add_bring_up_commands(parser: CommandParser) -> None:
    command, as_json = parser.command, Shared(json=True)
    parser.heading("Bringing up a board")
    probe = command("probe", "look for chips by reads alone, and print a board file", NONE)
    buses = "a number, a path or a name; without it, list the buses"
    probe.add_argument("--i2c-bus", metavar="BUS", help=buses)
    import_command.add_arguments(command("import", "print a board file from a devicetree", NONE))
    add = command("check", "validate a board file, and say what it will do", as_json).add_argument
    add("file", help="a board file, or a folder from which `match` picks one")
    other = "pick from a folder as a machine with this"
    add("--compatible", action="append", metavar="NAME", help=f"{other} devicetree name would")
    add("--dmi-product", metavar="NAME", help=f"{other} DMI product would")
    command("schema", "print the JSON Schema of board files", NONE)
    command("dump", "show the registers, decoded, beside what they should hold")
    tested = ONE_BACKLIGHT._replace(bus=True, json=True)
    selftest_command.add_arguments(
        command("selftest", "prove that wledd drives this board", tested)
    )
    calibrate = command("calibrate", "make a calibration file from a meter's readings", as_json)
    add = calibrate.add_argument
    add("measurements", metavar="MEASUREMENTS.csv", help="with the columns eye, mA and nits")
    add("--output", required=True, metavar="FILE", help="the calibration file to write")
    replay = command("replay", "run auto-brightness over a recording", ONE_BACKLIGHT)
    replay_command.add_arguments(replay)


def _add_system_commands(parser: CommandParser) -> None:
    command = parser.command
    parser.heading("Running the service")
    command("reload", "apply the board file again", DAEMON)
    bridge = "show the backlights in Home Assistant, through an MQTT broker"
    _add_mqtt_arguments(command("mqtt", bridge, Shared(bus=True)))
    root: dict[str, Any] = {
        "default": "/",
        "metavar": "DIR",
        "help": "only the files, under this folder",
    }
    add = command("install", "place the system files", NONE).add_argument
    add("--root", **root)
    add(
        "--placeholder",
        action="append",
        nargs="?",
        default=[],
        metavar="NAME",
        help="a kernel backlight to mirror; with no name, only the module, for a devicetree",
    )
    add("--placeholder-max", type=_whole(1, 10**6), default=1000, metavar="N", help="its maximum")
    command("uninstall", "remove the system files", NONE).add_argument("--root", **root)
    mirrored = command("is-mirrored", "exit 0 if the board file mirrors a kernel backlight", NONE)
    add = mirrored.add_argument
    add("kernel_device", help="backlight:NAME")
    add("--config", default=DEFAULT_CONFIG, metavar="FILE", help="the board file")


def _add_mqtt_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("broker", metavar="ADDRESS", help="mqtt://HOST:PORT, or mqtts://; USER@HOST to log in")
    credential = "the systemd credential `password`"
    add("--password-file", metavar="FILE", help=f"holds the password (default: {credential})")
    # Taken only to be refused, since another error would repeat the value. -P is mosquitto's.
    add("--password", "-P", help=argparse.SUPPRESS)
    add("--ca-file", metavar="FILE", help="the broker's CA, in PEM (default: the system's CAs)")
    add("--id", metavar="NAME", help="this machine on the broker (default: from its machine ID)")
    prefix = "as set in Home Assistant (default: homeassistant)"
    add("--discovery-prefix", default="homeassistant", metavar="TOPIC", help=prefix)


def _add_simulation_commands(parser: CommandParser) -> None:
    parser.heading("Without a board")
    parser.command("demo", "try wledd on a simulated headset", NONE)
    sim = parser.command("sim", "act on a simulated board", Shared(bus=True))
    actions = sim.add_subparsers(dest="action", metavar="ACTION", required=True)

    def action(name: str, summary: str, acting: Shared = DAEMON) -> argparse.ArgumentParser:
        return add_command(actions, name, summary, acting)

    action("status", "show the current in each string, and any broken rule", EVERY_BACKLIGHT)
    fault = action("fault", "cause a fault that lasts until `sim clear`", FIRST_BACKLIGHT)
    fault.add_argument("fault", help="such as led-open or over-temperature")
    fault.add_argument("--once", action="store_true", help="a passing fault")
    clear = action("clear", "remove the cause of a fault, or of all", FIRST_BACKLIGHT)
    clear.add_argument("fault", nargs="?", default="")
    loss = action("power-loss", "brown the chip out", FIRST_BACKLIGHT)
    bus = action("bus", "take the chip's bus away, or bring it back", FIRST_BACKLIGHT)
    bus.add_argument("state", choices=["gone", "back"])
    for each in (fault, clear, loss, bus):
        each.add_argument(
            "--chip", default="", help="left, right, or as in `status` (default: first)"
        )
    action("light", "set the ambient light").add_argument("lux", type=_number)
    action("heat", "set the temperature").add_argument("celsius", type=_number)
    add = action("battery", "set the charge, and discharge").add_argument
    add("percent", type=_number)
    add("--charging", action="store_true", help="plugged in")
    action("screen", "blank the screen, or wake it").add_argument("state", choices=["off", "on"])
    action("mode", "set the refresh rate").add_argument("rate_hz", type=_number)
    presence = action("presence", "take the headset off or close the lid, and back")
    presence.add_argument("state", choices=["away", "back"])
    action("touch", "tap the touch screen")
