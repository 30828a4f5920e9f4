"""Communication waiting (TS 24.615)."""

from imscore.lab.demo.scene import Scene, Story, require
from imscore.sip.body import find_part


async def waiting(scene: Scene) -> None:
    ann, ben, cat = scene.cast("ann", "ben", "cat")
    await ann.reaches(ben)
    first = ben.call
    cat.calls(ben)
    invite = await ben.gets("INVITE")
    indication = find_part(invite.message, "application/vnd.3gpp.cw+xml") or b""
    require(b"communication-waiting-indication" in indication, "the waiting body (4.5.5.2)")
    invite.ring(headers={"Alert-Info": "<urn:alert:service:call-waiting>"})
    await cat.gets(180)
    first.hold()
    await ben.gets(200, "INVITE")
    require(ann.call.is_held, f"{ann.user} to be on hold")
    invite.answer()
    await ben.talks_with(cat)


STORIES = (Story("waiting", "Ben talks with Ann; Cat's call waits, and he takes it", waiting),)
