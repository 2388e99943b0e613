"""`wledctl selftest`, from the warning to the report."""

import errno
import json
import os
import sys
from argparse import Namespace
from collections.abc import Callable
from concurrent.futures import Future, wait
from functools import partial
from pathlib import Path
from threading import Thread

from wledd.base.errors import Failure, UsageError
from wledd.base.text import printable
from wledd.cli.selftest.console import Console, Interrupted
from wledd.cli.selftest.panel import Obstacle, Panel
from wledd.cli.selftest.person import Person
from wledd.cli.selftest.report import Report
from wledd.cli.selftest.sensor import Sensor
from wledd.cli.selftest.trial import Trial
from wledd.cli.selftest.verdicts import Verdicts
from wledd.cli.selftest.witness import Sight
from wledd.cli.talk.remote import Remote, chosen
from wledd.host.sensors import SensorError, read_lux

__all__ = ["examine", "selftest"]

_WARNING = (
    "If this is a headset, take it off first, and cover its proximity sensor if it has one.\n"
    "For about a minute the light will jump between dark and full, up to once a second.\n"
    "Ctrl-C stops the test, and puts the light back."
)
_EXIT_STATUS = {"pass": 0, "fail": 1, "incomplete": 3}
_SENSOR_PATIENCE_S = 5.0
_SENSOR_TRIES = 3


def selftest(arguments: Namespace, devices: list[str]) -> int:
    if len(devices) > 1 or arguments.all:
        raise UsageError("selftest takes one backlight; name it with -d")
    console, remote = Console(), Remote.open(arguments.bus)
    name = chosen(devices, remote.names)[0]
    simulated = _simulated_sensor(remote, name)
    read = None if arguments.no_sensor else simulated
    if arguments.sensor is not None:
        read = partial(_read_sensor, arguments.sensor, console)
        try:
            _read_in_time(arguments.sensor)
        except SensorError as error:
            raise UsageError(f"--sensor: {error}") from None
    panel = Panel(remote, name, console)
    if not (arguments.yes or console.interactive):
        raise UsageError(
            "there is no terminal to ask at; if this is a headset, take it off first, and then "
            "give --yes"
        )
    console.catch_signals()
    console.say(_WARNING)
    try:
        if (
            not arguments.yes
            and console.choose("Is it off, and may it start?", "yes", "no") == "no"
        ):
            raise Failure("not started; nothing was changed")
    except Interrupted as interrupted:
        return interrupted.exit_status

    title = "the simulator's sensor" if read is simulated else "a light sensor"
    sensor = Sensor(panel, console, read, title) if read else None
    # With --yes and a sensor nobody need stay, and nobody can see a simulated panel.
    unattended = sensor is not None and (arguments.yes or read is simulated)
    person = Person(panel, console) if console.interactive and not unattended else None
    report = Report(list(panel.chips.values()), simulated is not None)
    try:
        status = examine(panel, console, sensor, person, report)
    finally:
        console.clear()
        if report.checks:
            _print(json.dumps(report.data(), indent=2) if arguments.json else report.text())
    return status


def examine(
    panel: Panel, console: Console, sensor: Sensor | None, person: Person | None, report: Report
) -> int:
    """Fill the report in and return the exit status. Whatever happens, put the light back."""
    trial, status = Trial(panel, console, sensor, person), 0
    found = trial.evidence
    try:
        try:
            trial.run()
        except Obstacle as obstacle:
            found.stopped = str(obstacle)
        panel.note_passing_faults()
    except Interrupted as interrupted:
        found.stopped, status = "the test was interrupted", interrupted.exit_status
    except Failure as error:
        console.say(f"wledctl: {printable(error)}")
        found.stopped = "wledd refused a request, or stopped answering"
    finally:
        try:
            panel.give_back()
        finally:
            report.witness = found.witness.title if found.witness else None
            if sensor and found.witness is sensor and found.sight is Sight.GOES_DARK:
                report.span_lux = sensor.span_lux
            report.checks = Verdicts(panel, found).checks()
    return status or _EXIT_STATUS[report.result]


def _simulated_sensor(remote: Remote, name: str) -> Callable[[], float] | None:
    read = partial(remote.simulator, "GetPanelLight", "s", name)
    try:
        read()
    except Failure:
        return None
    return read


def _read_sensor(sensor: str, console: Console) -> float:
    for _ in range(_SENSOR_TRIES):
        try:
            return _read_in_time(sensor)
        except SensorError as error:
            console.say(f"wledctl: {printable(error)}")
            console.sleep(0.1)
    raise Obstacle("the light sensor failed")


def _read_in_time(sensor: str) -> float:
    """On a thread that may be left behind, since a sensor's driver can block for ever."""
    reading: Future[float] = Future()

    def read() -> None:
        try:
            reading.set_result(read_lux(str(Path(sensor).absolute()) if "/" in sensor else sensor))
        except Exception as error:
            reading.set_exception(error)

    Thread(target=read, daemon=True).start()
    if not wait([reading], _SENSOR_PATIENCE_S).done:
        raise SensorError(f"the sensor gave no answer in {_SENSOR_PATIENCE_S:g} s")
    return reading.result()


def _print(text: str) -> None:
    try:
        print(text, flush=True)
    except OSError as error:
        # Python would try again, and complain, when it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        # After a hang-up, or once a reader has had enough, there is nobody to tell.
        if error.errno not in (errno.EIO, errno.EPIPE):
            raise Failure(f"cannot write the report: {error.strerror}") from None
