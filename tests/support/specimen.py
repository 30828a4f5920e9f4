"""A database that holds one of everything, as SQL: the record of a released format.

python -m tests.support.specimen > tests/store/formats/VERSION.sql
"""

from contextlib import closing

from tests.support import rules
from tests.support.calllog import client_in
from tests.support.stores import OPC, K
from tests.support.world import World, criterion

ALICE_PORT, BOB_PORT = 5071, 5072
LISTS = b'<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list/></resource-lists>'


def fill(world):
    world.subscriber(
        "erin",
        password="hunter2",
        number="+12025550105",
        aliases=["helpdesk"],
        profile="ims",
        options={"ect.allowed": False},
        private_identity="001010000000001",
        aka={"k": K, "opc": OPC, "sqn": 64},
    )
    world.simservs("erin", rules.forwarding("sip:bob@ims.test"))
    world.ifc("erin", criterion("sip:cdiv.as.ims.test"), keep_default=False)
    world.store.documents.put("erin", "resource-lists", LISTS, "index")

    alice, bob = world.phone("alice", port=ALICE_PORT), world.phone("bob", port=BOB_PORT)
    log = client_in(world, "carol")
    channel = log.open_channel().content
    log.subscribe(channel["callbackURL"], duration=900)
    for _ in range(2):
        alice.calls("carol")
        world.advance(1)
    seen, deleted = log.urls()
    log.flag("PUT", seen)
    log("DELETE", deleted)
    alice.connects(bob, headers={"Call-ID": "specimen"})
    world.advance(1)


if __name__ == "__main__":
    with closing(World()) as world:
        fill(world)
        world.store.database.execute("UPDATE core SET secret = zeroblob(32), admin_token = 'token'")
        print(*world.store.database._connection.iterdump(), sep="\n")
