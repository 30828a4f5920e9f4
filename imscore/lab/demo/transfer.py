"""Explicit communication transfer (TS 24.629): Ben talks with Ann, and hands her over to Cat."""

from imscore.lab.call import Call
from imscore.lab.demo.scene import Actor, Scene, Story, require
from imscore.lab.exchange import Received


async def _holding_ann(scene: Scene) -> tuple[Actor, Actor, Actor, Call]:
    ann, ben, cat = scene.cast("ann", "ben", "cat")
    await ann.reaches(ben)
    ben.call.hold()
    await ben.gets(200, "INVITE")
    return ann, ben, cat, ben.call


async def _rings(ann: Actor, ben: Actor, cat: Actor) -> Received:
    """4.5.2.4: the transferee does not learn the target, and the target learns the transferor."""
    invite = await cat.gets("INVITE")
    referrer = invite.address("Referred-By")
    require(referrer and referrer.uri.username == ben.user, f"Referred-By to name {ben.user}")
    targets = [each.get("Refer-To") or "" for each in ann.log]
    require(cat.user not in " ".join(targets), f"Refer-To to hide {cat.user}")
    return invite.ring()


async def _succeeds(ben: Actor) -> None:
    while (report := (await ben.gets("NOTIFY")).text).startswith("SIP/2.0 1"):
        pass
    require(report.startswith("SIP/2.0 200"), f"a NOTIFY of success, not {report.strip()!r}")


async def blind(scene: Scene) -> None:
    ann, ben, cat, call = await _holding_ann(scene)
    call.refer(cat)
    await ben.gets(202)
    call.hang_up()
    (await _rings(ann, ben, cat)).answer()
    await ann.talks_with(cat)


async def assured(scene: Scene) -> None:
    ann, ben, cat, call = await _holding_ann(scene)
    call.refer(cat)
    (await _rings(ann, ben, cat)).answer()
    await _succeeds(ben)
    call.hang_up()
    await ann.talks_with(cat)


async def consultative(scene: Scene) -> None:
    ann, ben, cat, call = await _holding_ann(scene)
    consultation = await ben.reaches(cat)
    call.refer(consultation)
    await _succeeds(ben)
    call.hang_up()
    await ann.talks_with(cat)
    await scene.until(lambda: not ben.live_calls, "the consultation to be replaced")


STORIES = (
    Story("transfer-blind", "Ben transfers Ann to Cat and hangs up at once", blind),
    Story("transfer-assured", "Ben transfers Ann, and stays until Cat has answered", assured),
    Story("transfer-consultative", "Ben asks Cat first, then joins her with Ann", consultative),
)
