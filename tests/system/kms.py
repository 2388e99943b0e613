"""A bare compositor on libdrm. Like Xorg, it blanks by DPMS and leaves the connector enabled."""

import fcntl
import os
import struct
from ctypes import CDLL, POINTER, Structure, byref, c_char, c_int, c_uint32, c_uint64
from pathlib import Path

_CREATE_DUMB = 0xC02064B2
_WIDTH, _HEIGHT = 640, 480
_Mode = c_char * 68


class _Resources(Structure):
    _fields_ = [
        field
        for kind in ("fbs", "crtcs", "connectors")
        for field in ((f"count_{kind}", c_int), (kind, POINTER(c_uint32)))
    ]


class _Connector(Structure):
    _fields_ = (
        ("head", c_uint32 * 8),
        ("count_modes", c_int),
        ("modes", POINTER(_Mode)),
        ("count_props", c_int),
        ("props", POINTER(c_uint32)),
        ("values", POINTER(c_uint64)),
    )


class _Property(Structure):
    _fields_ = (("head", c_uint32 * 2), ("name", c_char * 32))


class Kms:
    def __init__(self):
        drm = self._drm = CDLL("libdrm.so.2")
        drm.drmModeGetResources.restype = POINTER(_Resources)
        drm.drmModeGetConnector.restype = POINTER(_Connector)
        drm.drmModeGetProperty.restype = POINTER(_Property)
        (self.path,) = Path("/dev/dri").glob("card*")
        self.fd = os.open(self.path, os.O_RDWR | os.O_CLOEXEC)
        resources = drm.drmModeGetResources(self.fd).contents
        self._crtc, self._connector = resources.crtcs[0], c_uint32(resources.connectors[0])
        connector = drm.drmModeGetConnector(self.fd, self._connector).contents
        self._modes = {
            struct.unpack_from("I", mode, 24)[0]: mode
            for mode in connector.modes[: connector.count_modes]
            if struct.unpack_from("H", mode, 4)[0] == _WIDTH
        }
        self._properties = {
            drm.drmModeGetProperty(self.fd, number).contents.name: number
            for number in connector.props[: connector.count_props]
        }
        dumb = bytearray(struct.pack("6IQ", _HEIGHT, _WIDTH, 32, 0, 0, 0, 0))
        fcntl.ioctl(self.fd, _CREATE_DUMB, dumb)
        handle, pitch = struct.unpack("6IQ", dumb)[4:6]
        self._fb = c_uint32()
        assert not drm.drmModeAddFB(
            self.fd, _WIDTH, _HEIGHT, 24, 32, pitch, handle, byref(self._fb)
        )

    def commit(self, hz=60):
        """An atomic commit that takes in the connector. A new rate makes it a full modeset."""
        target = (self._crtc, self._fb, 0, 0, byref(self._connector), 1)
        assert not self._drm.drmModeSetCrtc(self.fd, *target, self._modes[hz])

    def blank(self, blanked):
        setting = (self._connector, self._properties[b"DPMS"], c_uint64(3 * blanked))
        assert not self._drm.drmModeConnectorSetProperty(self.fd, *setting)

    def disable(self):
        """Blank as a Wayland compositor does. In self refresh, the kernel ignores DPMS off."""
        assert not self._drm.drmModeSetCrtc(self.fd, self._crtc, 0, 0, 0, None, 0, None)

    def lease(self):
        """A descriptor that was never opened, as a VR runtime is given."""
        lessee, objects = c_uint32(), (c_uint32 * 2)(self._crtc, self._connector)
        fd = self._drm.drmModeCreateLease(self.fd, objects, 2, os.O_CLOEXEC, byref(lessee))
        assert fd >= 0
        return fd

    def close(self):
        if self.fd is not None:
            os.close(self.fd)
        self.fd = None
