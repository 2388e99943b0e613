"""Records what a release promises, in a folder named for it beside this file.

    git worktree add ../release TAG
    .venv/bin/python -m tests.released.snapshot ../release [BOARD_FILE...]

The release's own daemon is run, on its simulator, to write the state file.
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from xml.etree import ElementTree

from tests.live import Daemon, PrivateBus, eventually
from tests.released import python_names

HERE = Path(__file__).parent


def commands(parser, path=()):
    """Map each command to its flags and its arguments in order."""
    found = {}
    entry = found[" ".join(path) or parser.prog] = {"flags": {}, "arguments": []}
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, inner in action.choices.items():
                found |= commands(inner, (*(path or [parser.prog]), name))
            continue
        facts = {"value": action.nargs != 0, "required": action.required, "choices": action.choices}
        facts = {key: fact for key, fact in facts.items() if fact}
        entry["flags"] |= dict.fromkeys(action.option_strings, facts)
        if not action.option_strings:
            entry["arguments"].append(facts)
    return found


def dbus_members(*documents):
    """Map each interface to its members, each with the types that a caller depends on."""
    found = {}
    for document in documents:
        for interface in ElementTree.fromstring(document).iter("interface"):
            found[interface.get("name")] = [_member(member) for member in interface]
    return found


def _member(member):
    types = [f"{arg.get('direction', 'out')} {arg.get('type')}" for arg in member.iter("arg")]
    detail = ", ".join(types) or " ".join(member.get(key, "") for key in ("type", "access"))
    return f"{member.tag} {member.get('name')}({detail.strip()})"


def config_keys(schema):
    """Each key of a board file, and each word or number that it offers as a choice."""

    def walk(node, path):
        if "$ref" in node:
            node = schema["$defs"][node["$ref"].rpartition("/")[2]]
        keys = node.get("properties", {})
        if "model" in keys:
            path += f"[{keys['model'].get('const') or keys['model']['enum'][0]}]"
        yield from (f"{path} = {choice}" for choice in node.get("enum", []))
        for key, inner in keys.items():
            yield f"{path}.{key}"
            yield from walk(inner, f"{path}.{key}")
        within = [node.get("items"), node.get("additionalProperties")]
        within += node.get("patternProperties", {}).values()
        for inner in (*within, *node.get("anyOf", []), *node.get("oneOf", [])):
            if isinstance(inner, dict):
                yield from walk(inner, path)

    return sorted({key[1:] for key in walk(schema, "")})


def _ask(tree, expression):
    """Evaluate it with the release's package in place of this one."""
    program = (
        f"import json, sys; sys.path.insert(0, {str(tree)!r}); import wledd.cli.parsers as parsers;"
        f"sys.path.pop(0); from tests.released.snapshot import commands;"
        f"print(json.dumps({expression}))"
    )
    return json.loads(subprocess.check_output([sys.executable, "-c", program], cwd=HERE.parents[1]))


def _state_file(tree):
    """Make one choice of each kind. test_released.py expects these values."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        bus = PrivateBus(folder)
        daemon = Daemon(folder, bus)
        program = (sys.executable, "-P", "-m", "wledd.cli.wledd")
        try:
            board = (HERE / "state.toml").read_text()
            daemon.start(board, program=program, env={"PYTHONPATH": str(tree)})
            for command in ("set 420", "balance 0.25", "strobe 72 1200", "auto off"):
                daemon.ctl("-d", "hmd", *command.split())
            daemon.ctl("-d", "panel", "sim", "light", "100")
            daemon.becomes("Lux", 100)
            daemon.ctl("-d", "panel", "set", "80%")
            state = folder / "state/state.json"
            eventually(lambda: state.exists() and _has_learned(state), patience_s=120)
            daemon.stop()
            return state.read_text()
        finally:
            if daemon.process:
                daemon.process.kill()
            bus.stop()


def _has_learned(state):
    return json.loads(state.read_text())["backlights"]["panel"]["learned"] != []


def _write(path, mapping):
    """One owner to a line: short, and still readable in a diff."""
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in sorted(mapping.items()))
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def main(tree, *more_boards):
    tree = Path(tree).resolve()
    folder = HERE / _ask(tree, "parsers.__version__")
    (folder / "boards").mkdir(parents=True, exist_ok=True)
    for board in (*tree.glob("config/*.toml"), *map(Path, more_boards)):
        # This one describes no board, on purpose.
        if board.name != "wledd.toml":
            shutil.copyfile(board, folder / "boards" / board.name)
    _write(folder / "python.json", python_names.names(python_names.load(tree)))
    both = "commands(parsers.wledd()) | commands(parsers.wledctl())"
    _write(folder / "commands.json", _ask(tree, both))
    _write(folder / "dbus.json", dbus_members(*map(Path.read_text, tree.glob("dbus/*.xml"))))
    keys = config_keys(json.loads((tree / "config/wledd.schema.json").read_text()))
    (folder / "keys.txt").write_text("\n".join(keys) + "\n")
    (folder / "state.json").write_text(_state_file(tree))


if __name__ == "__main__":
    main(*sys.argv[1:])
