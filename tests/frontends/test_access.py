"""How long answers are trusted. Real users and the real polkit are in the system tests."""

import asyncio
import grp

import pytest
from dbus_next import DBusError, Variant

from wledd.frontends.dbus.access import Access, Right

pytestmark = pytest.mark.looptime

STRANGER = 54321


class Authorities:
    def __init__(self, uid, groups=(), polkit=False):
        self.credentials = {
            "UnixUserID": Variant("u", uid),
            "UnixGroupIDs": Variant("au", [*groups]),
        }
        self.polkit, self.asked = polkit, []

    async def ask_broker(self, *call):
        return self.credentials

    async def fetch(self, destination, path, method, signature, body, timeout_s):
        self.asked.append(body[1])
        if self.polkit is None:
            raise DBusError("org.freedesktop.DBus.Error.ServiceUnknown", "no polkit")
        return [self.polkit and body[1].endswith(".set"), False, {}]


@pytest.mark.parametrize(
    ("bus", "rights"),
    [
        (Authorities(0), [True, True, True]),
        (Authorities(STRANGER, [grp.getgrnam("video").gr_gid]), [True, True, False]),
        (Authorities(STRANGER, polkit=True), [True, True, False]),
        (Authorities(STRANGER), [True, False, False]),
        (Authorities(STRANGER, polkit=None), [True, False, False]),
    ],
)
async def test_who_may_read_set_and_administer(bus, rights):
    access = Access(bus)
    assert [await access.check(":1.5", right, False) for right in Right] == rights


async def test_polkit_is_not_asked_on_every_call_nor_trusted_for_long():
    access = Access(bus := Authorities(STRANGER, polkit=True))
    assert all([await access.check(":1.5", Right.SET, False) for _ in range(100)])
    assert (len(bus.asked), access.known(":1.6", Right.SET)) == (1, None)
    bus.polkit = False
    await asyncio.sleep(2.01)
    assert not await access.check(":1.5", Right.SET, False)
