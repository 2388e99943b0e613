"""A backlight daemon for MPS white-LED driver chips."""

import sys
import typing

__version__ = "0.4.0"

# dbus-next 0.2.3 imports this hint for type checkers, which Python 3.15 removed. It is supplied
# here because no other module is sure to run before that import.
if not hasattr(typing, "no_type_check_decorator"):
    vars(typing)["no_type_check_decorator"] = lambda decorator: decorator


class _MovedModules:
    """Asked last, so only an import by an old name pays for the table."""

    def find_spec(self, name: str, path: object, target: object = None) -> object:
        if not name.startswith("wledd."):
            return None
        from wledd.deprecated.moved import old_spec

        return old_spec(name)


sys.meta_path.append(_MovedModules())  # type: ignore[arg-type]
