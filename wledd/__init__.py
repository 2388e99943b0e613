"""A backlight daemon for MPS white-LED driver chips."""

import sys

__version__ = "0.3.0"


class _MovedModules:
    """Asked last, so only an import by an old name pays for the table."""

    def find_spec(self, name: str, path: object, target: object = None) -> object:
        if not name.startswith("wledd."):
            return None
        from wledd.deprecated.moved import old_spec

        return old_spec(name)


sys.meta_path.append(_MovedModules())  # type: ignore[arg-type]
