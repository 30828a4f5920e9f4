"""Several identities and several devices (TS 24.174)."""

from imscore.appserver.sharing import set_sharing
from imscore.lab.demo.scene import Actor, Scene, Story, require
from imscore.sip import Address, Value
from imscore.store.calllog.entry import Entry


def _shop(scene: Scene, *staff: Actor) -> str:
    shop = scene.subscriber("shop", virtual=True)
    for each in staff:
        set_sharing(scene.cscf.store, shop, each.user, True)
    return shop


async def _answered_elsewhere(phone: Actor) -> None:
    reasons = map(Value.parse, (await phone.gets("CANCEL")).values("Reason"))
    require(any(each.param("cause") == "200" for each in reasons), "a CANCEL with cause 200")


async def shared_out(scene: Scene) -> None:
    ann, cat = scene.cast("ann", "cat")
    shop = _shop(scene, ann)
    ann.calls(cat, headers={"Additional-Identity": Address(ann.resolve(shop))})
    invite = await cat.gets("INVITE")
    require(invite.from_.uri.username == shop, f"From to be {shop}, not {invite.from_.uri}")
    require("Additional-Identity" not in invite, "Additional-Identity to be removed")
    invite.ring().answer()
    await ann.talks_with(cat)


async def shared_in(scene: Scene) -> None:
    ann, ben, cat = scene.cast("ann", "ben", "cat")
    shop = _shop(scene, ann, ben)
    cat.calls(shop)
    invites = [(await each.gets("INVITE")).ring() for each in (ann, ben)]
    for invite in invites:
        called = invite.address("Additional-Identity")
        require(called and called.uri.username == shop, f"Additional-Identity to name {shop}")
    invites[1].answer()
    await _answered_elsewhere(ann)
    await cat.talks_with(ben)


async def two_devices(scene: Scene) -> None:
    (ann,) = scene.cast("ann")
    ben = scene.subscriber("ben", stored=True)
    desk, mobile = scene.phone(ben), scene.phone(ben)

    def log() -> list[Entry]:
        box = scene.cscf.store.calllog.box(ben)
        return box.newest(3)[::-1] if box else []

    call = ann.calls(ben)
    (await desk.gets("INVITE")).ring()
    (await mobile.gets("INVITE")).ring().answer()
    await _answered_elsewhere(desk)
    await ann.talks_with(mobile)
    call.hang_up()
    await mobile.gets("BYE")

    call = ann.calls(ben)
    for device in (desk, mobile):
        (await device.gets("INVITE")).ring()
    call.hang_up()
    await ann.gets(487)

    await scene.until(lambda: len(log()) >= 2, f"two calls in the log of {ben}")
    fields = ("Direction", "From", "Call-Disposition")
    rows = [[entry.attribute(name) for name in fields] for entry in log()]
    scene.remarks += [f"The call log that both of {ben}'s devices read [TS 24.174 A.4]:"]
    scene.remarks += ["  " + "  ".join(row) for row in rows]
    outcomes = [row[-1] for row in rows]
    require(outcomes == ["ANSWERED", "HUNG_UP"], f"an answered and a missed call, not {outcomes}")


STORIES = (
    Story("shared-out", "Ann calls Cat under the shop's identity", shared_out),
    Story("shared-in", "Cat calls the shop; Ann and Ben ring, and Ben answers", shared_in),
    Story("two-devices", "Both of Ben's phones ring, and share one call log", two_devices),
)
