import pytest

from imscore.lab.builtin import MAX_WAITING_STORIES, LabError
from imscore.lab.demo import STORIES
from tests.support.world import criterion

pytestmark = pytest.mark.settings({"lab.phones": True})


def play(world, name):
    reports = []
    world.core.lab.play(name).addBoth(reports.append)
    for _ in range(200):
        world.advance(0.05)
        if reports:
            return reports[0]
    raise AssertionError("the story does not end")


def stored(world):
    tables = ("subscribers", "names", "documents", "bindings", "calllog_entries")
    return [world.store.database.query(f"SELECT * FROM {table}") for table in tables]


@pytest.mark.parametrize("name", [story.name for story in STORIES])
def test_a_story_passes_and_leaves_only_its_traces(world, name):
    before = stored(world)
    report = play(world, name)
    assert report["error"] is None and report["passed"]
    assert report["calls"] == [trace.id for trace in world.traces]
    assert "[TS 24." in report["ladder"] + "".join(report["remarks"])
    assert stored(world) == before
    assert world.store.subscribers.get("demo-ann") is None


@pytest.mark.settings({"ect.mode": "3pcc", "lab.phones": False, "devices.profile": "softphone"})
@pytest.mark.settings({"cdiv.keep_ringing": True})
def test_all_pass_in_a_row_under_other_settings(world):
    assert [play(world, story.name)["error"] for story in STORIES] == [None] * len(STORIES)


@pytest.mark.settings({"cw.max_calls": 1})
def test_a_story_that_goes_wrong_says_where(world):
    report = play(world, "waiting")
    assert not report["passed"]
    assert "demo-ben expected INVITE" in report["error"]
    assert "486" in report["ladder"]


def test_a_user_with_the_name_of_a_character_is_left_alone(world):
    world.subscriber("demo-ben", number="+4930123")
    world.ifc("demo-ben", criterion("sip:cw.as.ims.test"), keep_default=False)
    ben, before = world.phone("demo-ben"), stored(world)
    assert play(world, "two-devices")["passed"]
    ben.expect_nothing()
    assert stored(world) == before


def test_stories_take_turns_and_the_queue_is_bounded(world):
    reports = []
    for _ in range(1 + MAX_WAITING_STORIES):
        world.core.lab.play("forward-always").addCallback(reports.append)
    with pytest.raises(LabError, match="waiting"):
        world.core.lab.play("forward-always")
    world.advance(20)
    assert [len(report["calls"]) for report in reports] == [1] * (1 + MAX_WAITING_STORIES)


def test_the_cast_leaves_when_the_core_stops(world):
    before, reports = stored(world), []
    for _ in range(2):
        world.core.lab.play("two-devices").addCallback(reports.append)
    world.advance(0.15)
    assert stored(world) != before
    world.restart()
    assert [report["error"] for report in reports] == ["the core has stopped"] * 2
    assert stored(world) == before


def test_an_unknown_story(world):
    with pytest.raises(LabError, match="there are forward-always, "):
        world.core.lab.play("nothing")
