"""The public Python names of a source tree, read by griffe, and how a later tree breaks them."""

from contextlib import suppress

import griffe

from wledd.deprecated.moved import MOVED

Kind = griffe.ParameterKind
# Its defaults are measured, and so are results.
RETUNED = {"Tuning"}


def load(tree):
    options = {"try_relative_path": False, "allow_inspection": False, "resolve_aliases": True}
    return griffe.load("wledd", search_paths=[tree], **options)


def names(package):
    """Map each module and class to its names, written as `name`, `name()` or `async name(a, b=1)`.

    A name that a module only imports is not its own. What a class inherits is.
    """
    found = {}

    def visit(owner):
        members = {
            name: member
            for name, member in owner.all_members.items()
            if not name.startswith("_") and (owner.is_class or member.is_public)
        }
        written = [_written(name, m) for name, m in members.items() if not _target(m).is_module]
        found[owner.path] = sorted(written)
        for member in members.values():
            if not member.is_alias and (member.is_module or member.is_class):
                visit(member)

    visit(package)
    return found


def breaks(released, package):
    for path, entries in released.items():
        if (owner := _find(package, path)) is None:
            yield f"{path} is gone"
            continue
        for entry in entries:
            name = name_of(entry)
            if name not in owner.all_members:
                yield f"{path}.{name} is gone"
            elif owner.is_module and owner.exports is not None and name not in owner.exports:
                yield f"{path}.{name} is missing from __all__"
            elif "(" in entry and name not in RETUNED:
                now = _written(name, owner.all_members[name])
                if not _takes_every_call(entry, now):
                    yield f"{path}: {entry} has become {now}"


def name_of(entry):
    return entry.removeprefix("async ").partition("(")[0]


def _find(package, path):
    found, path = package, path.removeprefix("wledd").removeprefix(".")
    for old, new in MOVED.items():
        if f"{path}.".startswith(f"{old}."):
            path = new + path.removeprefix(old)
            break
    for name in filter(None, path.split(".")):
        if name not in found.all_members:
            return None
        found = _target(found.all_members[name])
    return found


def _target(member):
    """Follow imports, and `old_name = new_name`."""
    if member.is_alias:
        try:
            member = member.final_target
        except griffe.AliasResolutionError:
            return griffe.Attribute(member.name)
    if member.is_attribute and isinstance(member.value, griffe.ExprName):
        with suppress(KeyError):
            named = member.modules_collection[member.value.canonical_path]
            if named.is_alias or not named.is_attribute:
                return _target(named)
    return member


def _written(name, member):
    member = _target(member)
    if member.is_class:
        return f"{name}({_signature(_constructor(member))})"
    if not member.is_function:
        return name
    bound = member.parent.is_class and "staticmethod" not in member.labels
    prefix = "async " if "async" in member.labels else ""
    return f"{prefix}{name}({_signature(list(member.parameters)[bound:])})"


def _constructor(cls):
    if any(str(base).endswith("NamedTuple") for base in cls.bases):
        fields = (m for m in cls.attributes.values() if m.annotation and "property" not in m.labels)
        return [griffe.Parameter(field.name, default=field.value) for field in fields]
    return list(cls.parameters)[1:]


def _signature(parameters):
    parts, starred = [], False
    for parameter in parameters:
        stars = {Kind.var_positional: "*", Kind.var_keyword: "**"}.get(parameter.kind, "")
        if parameter.kind is Kind.keyword_only and not starred:
            parts.append("*")
        starred |= parameter.kind in (Kind.var_positional, Kind.keyword_only)
        default = "" if stars or parameter.default is None else f"={parameter.default}"
        parts.append(f"{stars}{parameter.name}{default}")
    return ", ".join(parts)


def _takes_every_call(old, new):
    if old == new:
        return True
    if "(" not in new or old.startswith("async ") != new.startswith("async "):
        return False
    stubs = (f"def {each.removeprefix('async ')}: ..." for each in (old, new))
    found = griffe.find_breaking_changes(*(griffe.visit("stub", None, stub) for stub in stubs))
    return not any(found)
