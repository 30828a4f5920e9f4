"""Devices follow the network call log through whole calls: TS 24.174 A.4."""

from contextlib import closing, contextmanager

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.calllog import (
    CALL_LOG,
    SEEN,
    Device,
    attributes,
    client_in,
    criterion,
    fake_callbacks,
    log_of,
)
from tests.support.network import Network
from tests.support.world import World, finish

FILTER = {"criterion": [criterion("Flag", CALL_LOG)]}


class Scene:
    """User A on two UEs, each with a callback URI, and UE-B."""

    def __init__(self, world, agent):
        self.world, self.client = world, client_in(world, "carol")
        self.ues = [world.phone("carol", kind="ims") for _ in range(2)]
        self.callbacks = [agent.callback(f"http://127.0.0.1:9000/ue{n}") for n in (1, 2)]
        self.ue_b = world.phone("dave", kind="ims")

    def subscribe(self):
        return [self.client.subscribe(c.url, filter=FILTER, duration=900) for c in self.callbacks]

    def notified(self, index):
        """The one object that both UEs hear of within half a second."""
        self.world.advance(0.5)
        [first], [second] = (callback.take() for callback in self.callbacks)
        assert first["index"] == second["index"] == index
        assert first["restartToken"] == second["restartToken"]
        assert first["nmsEvent"] == second["nmsEvent"]
        [event] = first["nmsEvent"]
        return event["changedObject"]

    def miss_a_call(self):
        self.ue_b.calls(self.ues[0])
        for ue in self.ues:
            ue.wait_for("INVITE").ring().reply(480)
        self.ue_b.wait_for(480)
        self.world.drain()


@contextmanager
def staged():
    network = Network()
    with fake_callbacks(network) as agent, closing(World(network=network)) as world:
        yield Scene(world, agent)
        finish(world)


@pytest.fixture
def scene():
    with staged() as scene:
        yield scene


def test_a_4_2_each_ue_has_a_subscription_of_its_own(scene):
    answers = scene.subscribe()
    for answer, callback in zip(answers, scene.callbacks, strict=True):
        made = answer.content
        assert (answer.status, answer.headers["Location"]) == (201, made["resourceURL"])
        assert made["resourceURL"].rpartition("/")[0].endswith(f"{scene.client.box}/subscriptions")
        assert made["callbackReference"] == {"notifyURL": callback.url}
        assert (made["duration"], made["index"]) == (900, 1) and made["restartToken"]
    assert answers[0].headers["Location"] != answers[1].headers["Location"]


def test_a_4_3_an_outgoing_call_reaches_both_ues_after_its_release(scene):
    scene.subscribe()
    _, theirs = scene.ues[0].connects(scene.ue_b)
    scene.world.advance(10)
    assert [callback.take() for callback in scene.callbacks] == [[], []]
    theirs.hang_up()
    scene.ues[0].expect("BYE")

    changed = scene.notified(index=1)
    assert CALL_LOG in changed["flags"]["flag"]
    entry = attributes(scene.client("GET", changed["resourceURL"]).content)
    assert (entry["Direction"], entry["Call-Disposition"]) == ("Out", "ANSWERED")
    assert (entry["From"], entry["To"]) == ("sip:carol@ims.test", "sip:dave@ims.test")


def test_a_4_4_a_missed_call_that_one_ue_has_seen_is_seen_on_both(scene):
    scene.subscribe()
    scene.miss_a_call()
    missed = scene.notified(index=1)  # steps 9 and 12
    assert missed["flags"]["flag"] == [CALL_LOG]
    entry = attributes(scene.client("GET", missed["resourceURL"]).content)
    assert (entry["Direction"], entry["Call-Disposition"]) == ("In", "LEFT_MESSAGE")

    answer = scene.client("PUT", f"{missed['resourceURL']}/flags", flagList={"flag": ["/Seen"]})
    assert answer.status == 200  # step 17
    seen = scene.notified(index=2)  # steps 19 and 22
    assert (seen["resourceURL"], seen["flags"]["flag"]) == (missed["resourceURL"], [CALL_LOG, SEEN])
    assert seen["lastModSeq"] > missed["lastModSeq"]


STEPS = ["miss", "call", "cancel", "see", "unsee", "delete", "read", "lose", "fail", "restart"]


@settings(max_examples=15)
@given(st.lists(st.tuples(st.integers(0, 1), st.sampled_from(STEPS)), min_size=10, max_size=25))
def test_two_devices_end_with_the_log_of_all_calls(steps):
    with staged() as scene:
        world, client = scene.world, scene.client
        devices = [Device(client, callback) for callback in scene.callbacks]
        expected = 1
        for which, step in steps:
            device, ue = devices[which], scene.ues[which]
            url = min(device.log, default="objects/none")
            expected += step in ("miss", "call", "cancel")
            match step:
                case "miss":
                    scene.miss_a_call()
                case "call":
                    ue.connects(scene.ue_b)[0].hang_up()
                case "cancel":
                    scene.ue_b.calls(ue).cancel()
                case "see" | "unsee":
                    client.flag("PUT" if step == "see" else "DELETE", url)
                case "delete":
                    expected -= client("DELETE", url).status == 204
                case "read":
                    world.advance(0.5)
                    device.read()
                case "lose":
                    device.callback.take()
                case "fail":
                    device.callback.status = 503 if device.callback.status == 204 else 204
                case "restart":
                    world.restart()
            world.drain()

        for device in devices:
            device.callback.status = 204
        scene.miss_a_call()  # only a later list can show that the last one was lost
        world.advance(60)
        for device in devices:
            device.read()
            assert device.log == log_of(client)
            assert len(device.log) == expected
