"""Communication diversion (TS 24.604): Ann calls Ben, and Cat answers."""

from imscore.lab.demo.scene import Actor, Scene, Story, require
from imscore.lab.scripted import PATIENCE
from imscore.sip import Address, Uri

_NO_REPLY_TIMER = 5


def _forward(scene: Scene, user: str, condition: str, target: Actor) -> None:
    scene.configure(
        user,
        f"""<communication-diversion active="true">
          <NoReplyTimer>{_NO_REPLY_TIMER}</NoReplyTimer>
          <cp:ruleset><cp:rule id="demo">
            <cp:conditions>{condition}</cp:conditions>
            <cp:actions><forward-to><target>{target.uri}</target></forward-to></cp:actions>
          </cp:rule></cp:ruleset>
        </communication-diversion>""",
    )


async def _arrives(ann: Actor, ben: str, cat: Actor, cause: int, after: float = 0) -> None:
    """4.5.2.6.2 and 4.5.2.6.4: the target learns who diverted and why, and the caller gets 181."""
    invite = await cat.gets("INVITE", within=after + PATIENCE)
    history = [(entry.uri.username, entry.cause) for entry in invite.history_info]
    require(history[:1] == [(ben, None)], f"History-Info to start with {ben}, not {history}")
    require((cat.user, cause) in history, f"cause {cause} in History-Info, not {history}")
    invite.ring()
    await ann.gets(181)
    invite.answer()
    await ann.talks_with(cat)


async def unconditional(scene: Scene) -> None:
    ann, ben, cat = scene.cast("ann", "ben", "cat")
    _forward(scene, ben.user, "", cat)
    ann.calls(ben)
    await _arrives(ann, ben.user, cat, 302)
    ben.expect_nothing()


async def busy(scene: Scene) -> None:
    ann, ben, cat = scene.cast("ann", "ben", "cat")
    _forward(scene, ben.user, "<busy/>", cat)
    ann.calls(ben)
    (await ben.gets("INVITE")).reply(486)
    await _arrives(ann, ben.user, cat, 486)


async def no_reply(scene: Scene) -> None:
    ann, ben, cat = scene.cast("ann", "ben", "cat")
    _forward(scene, ben.user, "<no-answer/>", cat)
    ann.calls(ben)
    (await ben.gets("INVITE")).ring()
    await _arrives(ann, ben.user, cat, 408, after=_NO_REPLY_TIMER)
    await ben.gets("CANCEL")


async def not_reachable(scene: Scene) -> None:
    ann, ben, cat = scene.cast("ann", "ben", "cat")
    _forward(scene, ben.user, "<not-reachable/>", cat)
    ben.pull_cord()
    ann.calls(ben)
    await _arrives(ann, ben.user, cat, 503)


async def not_logged_in(scene: Scene) -> None:
    ann, cat = scene.cast("ann", "cat")
    ben = scene.subscriber("ben")
    _forward(scene, ben, "<not-registered/>", cat)
    ann.calls(ben)
    await _arrives(ann, ben, cat, 404)


async def deflection(scene: Scene) -> None:
    ann, ben, cat = scene.cast("ann", "ben", "cat")
    ann.calls(ben)
    invite = (await ben.gets("INVITE")).ring()
    await ann.gets(180)
    invite.reply(302, headers={"Contact": Address(cat.uri)})
    await _arrives(ann, ben.user, cat, 487)


async def feature_code(scene: Scene) -> None:
    ann, ben, cat = scene.cast("ann", "ben", "cat")
    code = ben.calls(Uri.sip(f"*21*{cat.user}#", ben.domain))
    scene.remarks.append(f"{ben.user} reads: {(await ben.gets('MESSAGE')).text}")
    await ben.gets(200, "INVITE")
    code.hang_up()
    ann.calls(ben)
    await _arrives(ann, ben.user, cat, 302)


STORIES = (
    Story("forward-always", "Ben forwards all his calls to Cat", unconditional),
    Story("forward-busy", "Ben is busy, so Cat gets the call", busy),
    Story("forward-no-reply", "Ben lets it ring, so Cat gets the call", no_reply),
    Story("forward-not-reachable", "Ben is out of reach, so Cat gets the call", not_reachable),
    Story("forward-not-logged-in", "Ben is not registered, so Cat gets the call", not_logged_in),
    Story("deflect", "Ben's phone rings, and he deflects the call to Cat", deflection),
    Story("feature-code", "Ben switches forwarding on by dialling *21*", feature_code),
)
