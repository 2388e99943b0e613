"""Turns an errno into one line with a cause and a cure."""

import errno
import os

from wledd.links.base import LinkError

HELD = "another process holds it, probably a second wledd; stop that one"


def reason(error: OSError) -> str:
    return os.strerror(error.errno) if error.errno else str(error)


def cannot_open(what: str, error: OSError, if_missing: str) -> LinkError:
    if error.errno in (errno.ENOENT, errno.ENODEV):
        cause = f"it does not exist; {if_missing}"
    elif error.errno in (errno.EACCES, errno.EPERM, errno.EROFS):
        cause = "permission denied; `wledctl install` adds the udev rules that give access"
    elif error.errno in (errno.EAGAIN, errno.EBUSY):
        cause = HELD
    elif error.errno == errno.ENOTTY:
        cause = "it is another kind of device; check the path in the board file"
    else:
        cause = reason(error)
    return LinkError(f"cannot open {what}: {cause}")
