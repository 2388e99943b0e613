"""The board files of a soak, and the edits that lead from one to the next.

A *panel* is a set of chips that one backlight drives. It keeps its number whatever it is called.
"""

import time
from dataclasses import dataclass, replace
from itertools import count

from tests import boards
from tests.core.abuse import BOARDS, QUICK, THERMAL, Case

IDLE_DIM_SHARE = 0.3
NIGHT_WOKEN_SHARE = 0.6
# Each is even, so that half way, which is the default level, is a level on all of them.
_TOPS = (6, 40, 254, 1000, 1000)
_MOST_BACKLIGHTS = 3
_AMBIENT = {"sensor": "simulated", "auto": False}
_EXTRAS = (
    BOARDS["mp3318"],
    BOARDS["mp3314a"],
    Case([boards.MP3309C], BOARDS["mp3309c"].full_ma, BOARDS["mp3309c"].step_ma),
)
UNITS = {
    "all.toml": ("[all]\ntrim = 0.75\n", (0.75, 0.75)),
    "eyes.toml": (
        "[left]\nnits = [[0, 0], [80, 1000]]\n[right]\nnits = [[0, 0], [80, 800]]\ntrim = 0.9\n",
        (0.8, 0.9),
    ),
    "cut.toml": ("[left]\ntrim = 0.6\n", None),
    "missing.toml": (None, None),
}
"""Calibration files by name: the text, and the share of its current that each eye then keeps."""


def place_of(chip):
    """What tells a chip's table from the others on a soak's board."""
    bus = str(chip.get("i2c_bus") or "").removeprefix("/dev/i2c-")
    return f"{chip['model']} {bus}".strip()


@dataclass(frozen=True)
class Scale:
    top: int
    zero: str
    floor: int
    curve: str


@dataclass(frozen=True)
class Table:
    """One backlight, as the file describes it."""

    name: str
    case: Case
    scale: Scale
    idles: bool
    leader: int | None = None
    """The panel that it follows."""

    limit: float = 1
    """The share of the case's `max_current_ma` that the file allows."""

    unit: str | None = None
    """Its calibration file, which is one of `UNITS`."""

    wakes_on_request: bool = True
    night: bool = False
    """Whether a dim period, which a touch lifts, holds now."""

    @property
    def is_calibrated(self):
        trims = self.unit and UNITS[self.unit][1]
        return bool(trims) and (self.has_two_eyes or len(set(trims)) == 1)

    @property
    def trims(self):
        return UNITS[self.unit][1] if self.is_calibrated else (1, 1)

    @property
    def places(self):
        return [place_of(chip) for chip in self.case.chips]

    @property
    def strobe(self):
        return self.case.settings.get("strobe", {})

    @property
    def dims_by_width(self):
        return self.strobe.get("dimming") == "width"

    @property
    def has_display(self):
        return "display" in self.case.settings

    @property
    def has_two_eyes(self):
        first = self.case.chips[0]
        return len(self.case.chips) == 2 or first.get("pwm1") != first.get("pwm2")


def text_of(file, thermometer, idle_times_s):
    """A file is a dict of tables, by panel."""
    dim_after_s, off_after_s = idle_times_s
    idle = {
        "dim_after_s": dim_after_s,
        "off_after_s": off_after_s,
        "dim_percent": IDLE_DIM_SHARE * 100,
    }
    hour = time.localtime().tm_hour
    night = {
        "from": f"{(hour - 2) % 24}:00",
        "until": f"{(hour + 3) % 24}:00",
        "percent": 30,
        "wake_percent": NIGHT_WOKEN_SHARE * 100,
    }
    parts = []
    for table in file.values():
        chips = [
            chip | {"max_current_ma": chip["max_current_ma"] * table.limit}
            for chip in table.case.chips
        ]
        settings = {
            "max_brightness": table.scale.top,
            "min_brightness": table.scale.floor,
            "zero": table.scale.zero,
            "curve": table.scale.curve,
            "default_brightness": None,
            "calibration": table.unit,
            "follows": None if table.leader is None else file[table.leader].name,
            "idle": idle | {"wake_on_request": table.wakes_on_request} if table.idles else None,
            "schedule": [night] if table.night else None,
            "ambient": _AMBIENT if table.leader is None else None,
            "thermal": THERMAL | {"sensor": thermometer},
        }
        parts.append(
            boards.board(*chips, name=table.name, **settings, **QUICK, **table.case.settings)
        )
    return "\n".join(parts)


def outline(file):
    """A file in one line, for the record of a run."""
    return "; ".join(
        f"{table.name}=#{panel} 0..{table.scale.top} {table.scale.curve} zero={table.scale.zero}"
        + f" floor={table.scale.floor}" * bool(table.scale.floor)
        + " idle" * table.idles
        + " quiet" * (not table.wakes_on_request)
        + " night" * table.night
        + f" follows=#{table.leader}" * (table.leader is not None)
        + f" limit={table.limit}" * (table.limit != 1)
        + f" {table.unit}" * bool(table.unit)
        for panel, table in file.items()
    )


class Editor:
    """Each edit takes a file and returns another, or the same one if it does not apply."""

    def __init__(self, rng):
        self._rng = rng
        self._panels, self._names = count(), count()
        self._used_names = []
        self._removed = {}

    def first_file(self, case):
        file = {next(self._panels): self._table(case)}
        return self.add(file) if self._rng.random() < 0.8 else file

    def add(self, file):
        if len(file) >= _MOST_BACKLIGHTS:
            return file
        panel = next(self._panels)
        file = file | {panel: self._table(self._extra(panel))}
        return self.tie(file, panel) if self._rng.random() < 0.5 else file

    def remove(self, file, panel=None):
        if len(file) == 1:
            return file
        panel = self._pick(file) if panel is None else panel
        self._removed[panel] = file[panel]
        return {
            other: replace(table, leader=None) if table.leader == panel else table
            for other, table in file.items()
            if other != panel
        }

    def bring_back(self, file, panel=None):
        gone = [each for each in self._removed if each not in file]
        if not gone or len(file) >= _MOST_BACKLIGHTS:
            return file
        panel = self._rng.choice(gone) if panel is None else panel
        table = self._removed.pop(panel)
        return file | {panel: replace(table, name=self._free_name(file), leader=None)}

    def rename(self, file):
        return _with(file, self._pick(file), name=self._free_name(file))

    def hand_name_on(self, file):
        """Rename a backlight, and give its name to new chips, which must inherit nothing."""
        if len(file) >= _MOST_BACKLIGHTS:
            return file
        old, new = self._pick(file), next(self._panels)
        heir = replace(self._table(self._extra(new)), name=file[old].name)
        return _with(file, old, name=self._new_name()) | {new: heir}

    def swap(self, file):
        if len(file) == 1:
            return file
        one, other = self._rng.sample(list(file), 2)
        return _with(_with(file, one, name=file[other].name), other, name=file[one].name)

    def change_chips(self, file):
        """Keep a name, and give it chips that were never seen. The board's own panel stays."""
        old, new = self._pick(file), next(self._panels)
        if old == 0:
            return file
        changed = {}
        for panel, table in file.items():
            if panel == old:
                changed[new] = replace(table, case=self._extra(new))
            else:
                changed[panel] = replace(table, leader=new) if table.leader == old else table
        return changed

    def rescale(self, file):
        return _with(file, self._pick(file), scale=self._scale())

    def change_limit(self, file):
        panel = self._pick(file)
        # Under a full scale that is over the limit, a one-wire chip is unsafe by design.
        if file[panel].case.chips[0].get("uart"):
            return file
        return _with(file, panel, limit=0.5 if file[panel].limit == 1 else 1)

    def toggle_idle(self, file):
        panel = self._pick(file)
        return _with(file, panel, idles=not file[panel].idles)

    def tie(self, file, panel=None):
        """Make a backlight follow another, or stop following."""
        panel = self._pick(file) if panel is None else panel
        leaders = [each for each, table in file.items() if each != panel and table.leader is None]
        leads = any(table.leader == panel for table in file.values())
        if file[panel].leader is not None or leads or not leaders:
            return _with(file, panel, leader=None)
        return _with(file, panel, leader=self._rng.choice(leaders))

    def any_edit(self):
        return self._rng.choice(
            [
                *(self.add, self.remove, self.hand_name_on, self.change_chips),
                *(self.bring_back, self.rename, self.swap, self.rescale) * 2,
                *(self.change_limit, self.toggle_idle, self.tie),
            ]
        )

    def _pick(self, file):
        return self._rng.choice(list(file))

    def _scale(self):
        rng = self._rng
        top = rng.choice(_TOPS)
        return Scale(
            top=top,
            zero=rng.choice(["dim", "off", "off"]),
            floor=rng.choice([0, top // 5]),
            curve=rng.choice(["linear", "linear", "perceptual"]),
        )

    def _table(self, case):
        return Table(self._new_name(), case, self._scale(), idles=self._rng.random() < 0.5)

    def _extra(self, panel):
        case = self._rng.choice(_EXTRAS)
        return case._replace(chips=[case.chips[0] | {"i2c_bus": 10 + panel}])

    def _new_name(self):
        self._used_names.append(f"bl{next(self._names)}")
        return self._used_names[-1]

    def _free_name(self, file):
        taken = {table.name for table in file.values()}
        free = [name for name in self._used_names if name not in taken]
        return self._rng.choice(free) if free and self._rng.random() < 0.5 else self._new_name()


def _with(file, panel, **changes):
    return file | {panel: replace(file[panel], **changes)}
