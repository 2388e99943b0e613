"""How long answers are trusted. Real users and the real polkit are in the system tests."""

import asyncio
import grp

import pytest
from dbus_next import DBusError, Message, Variant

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
        self.details = {}

    def add_message_handler(self, handler):
        self.hear = handler

    async def ask_broker(self, *call):
        return self.credentials

    async def fetch(self, destination, path, method, signature, body, timeout_s):
        self.asked.append(body[1])
        if self.polkit is None:
            raise DBusError("org.freedesktop.DBus.Error.ServiceUnknown", "no polkit")
        return [self.polkit and body[1].endswith(".set"), False, self.details]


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


async def test_a_yes_serves_the_users_new_connections_until_polkit_announces_a_change():
    access = Access(bus := Authorities(STRANGER, polkit=True))
    await access.follow_polkit()
    for number in range(5):
        assert await access.check(f":1.{number}", Right.SET, False)
        await asyncio.sleep(10)
    assert len(bus.asked) == 1
    bus.polkit = False
    bus.hear(Message.new_signal("/", "org.freedesktop.PolicyKit1.Authority", "Changed"))
    assert not await access.check(":1.4", Right.SET, False)


async def test_a_yes_that_rests_on_a_password_serves_no_other_connection():
    access = Access(bus := Authorities(STRANGER, polkit=True))
    bus.details = {"polkit.temporary_authorization_id": "tmpauthz1"}
    await access.follow_polkit()
    assert await access.check(":1.1", Right.SET, False)
    bus.polkit = False
    assert not await access.check(":1.2", Right.SET, False)
