"""What a core has acknowledged outlives it."""

import http.client
import json
import random
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from itertools import count, cycle

from imscore.store import Store
from tests.support.process import until

KILLS = 4


class Writer:
    """Writes one value after another, until the core is gone."""

    def __init__(self, write, read, values):
        self._write, self._read, self._values = write, read, values
        self.count, self._acknowledged, self._sent = 0, None, None

    def run(self):
        with suppress(OSError, http.client.HTTPException):
            for value in self._values:
                self._sent = value
                assert self._write(value).status in (200, 201, 204)
                self._acknowledged = value
                self.count += 1

    def check(self):
        """The write that was under way may have happened or not."""
        assert self._read() in (self._acknowledged, self._sent)


def flag_writer(core, user):
    (entry,) = core.entries(user)

    def write(flag):
        return core.nms(user, "PUT", f"{entry}/flags", {"flagList": {"flag": [flag]}})

    def read():
        flags = core.nms(user, "GET", f"{entry}/flags").json()["flagList"]["flag"]
        return next(flag for flag in flags if flag.startswith("mark"))

    return Writer(write, read, (f"mark{n}" for n in count()))


def element_writer(core, user):
    values = cycle([False, True, None])
    return Writer(lambda value: core.set_waiting(user, value), lambda: core.waiting(user), values)


def operators_writer(core, user):
    path = f"/api/subscribers/{user}"
    headers = {"Authorization": f"Bearer {core.token}", "Content-Type": "application/json"}

    def write(number):
        return core.http("PUT", path, json.dumps({"number": number}), headers)

    return Writer(write, lambda: core.api("GET", path)["number"], (f"+49{n}" for n in count(1)))


class Crowd:
    """Users who register a phone and call bob, one after another, until they are stopped."""

    def __init__(self, core, bob):
        self._core, self._bob, self._numbers = core, bob, count()
        self.registered, self.talking, self.is_stopped = [], [], False
        bob.heard_of = lambda got: got.call and got.call.first is got.message and got.answer()

    def run(self):
        self.registered, self.talking, self.is_stopped = [], [], False
        while not self.is_stopped:
            self._join(self._core.phone(f"user{next(self._numbers)}", register=False))
            time.sleep(0.03)

    def _join(self, phone):
        def registered(response):
            if response.status == 200 and not self.is_stopped:
                self.registered.append(phone)
                call = phone.calls("bob")
                call.on_final = lambda final: answered(call, final)

        def answered(call, final):
            if final.is_success and not self.is_stopped:
                self.talking.append(call)

        phone.stage.run(lambda: phone.registration.send(3600, False, {}, registered))

    def check(self):
        bob = self._bob
        for n, ours in enumerate(self.talking[:]):
            (theirs,) = (c for c in bob.live_calls if c.first.call_id == ours.first.call_id)
            # The 200 that bob repeats for a lost ACK belongs to no transaction of the new core.
            first, last = (theirs, ours) if n % 2 and not theirs.awaits_ack else (ours, theirs)
            first.hang_up()
            ours.phone.until(lambda last=last: last.state == "ended", "the other side to end")
        for phone in self.registered:
            bob.texts(phone, "still there?")
            phone.wait_for("MESSAGE")


def test_kill_9_at_random_moments_loses_nothing_that_was_acknowledged(core):
    dice = random.Random(9)
    with closing(Store.open(core.db)) as store:
        store.subscribers.import_csv(
            b"user,password\n" + b"".join(b"user%d,secret\n" % n for n in range(2000))
        )
    core.phone("dave").calls("carol").phone.wait_for(480)
    until(lambda: core.entries("carol"), "the missed call")
    seconds = (5 + n % 170 for n in count())
    writers = [
        Writer(lambda value: core.set_timer("alice", value), lambda: core.timer("alice"), seconds),
        element_writer(core, "dave"),
        flag_writer(core, "carol"),
        operators_writer(core, "erin"),
    ]
    crowd = Crowd(core, core.phone("bob"))

    for _ in range(KILLS):
        crowd.talking = []
        with ThreadPoolExecutor() as pool:
            for writer in writers:
                writer.count = 0
            running = [pool.submit(each.run) for each in (*writers, crowd)]
            try:
                until(lambda: len(crowd.talking) > 1 and all(w.count for w in writers), "traffic")
                time.sleep(dice.uniform(0, 0.3))
            finally:
                core.kill()
                crowd.is_stopped = True
        for each in running:
            each.result()
        core.start()
        core.assert_sound()
        for each in (*writers, crowd):
            each.check()


def test_kill_9_right_after_a_removal_brings_nothing_back(core):
    alice, bob, carol = map(core.phone, ("alice", "bob", "carol"))
    for _ in range(2):
        alice.calls("dave").phone.wait_for(480)
    until(lambda: len(core.entries("dave")) == 2, "the missed calls")
    removed, kept = core.entries("dave")
    assert core.nms("dave", "PUT", f"{kept}/flags/mark").status == 201

    for remove, is_gone in [
        (bob.unregister, lambda: alice.calls(bob).phone.wait_for(480)),
        (
            lambda: core.api("DELETE", "/api/registrations/carol"),
            lambda: alice.calls(carol).phone.wait_for(480),
        ),
        (
            lambda: [core.nms("dave", "DELETE", path) for path in (removed, f"{kept}/flags/mark")],
            lambda: (
                core.entries("dave") == [kept]
                and b"mark" not in core.nms("dave", "GET", f"{kept}/flags").body
            ),
        ),
    ]:
        remove()
        core.kill()
        core.start()
        assert is_gone()


def test_sigterm_flushes_the_call_log(core):
    alice, calls = core.phone("alice"), 5
    for _ in range(calls):
        alice.calls("carol")
    for _ in range(calls):
        alice.wait_for(480)
    core.stop()  # well within the time for which entries are gathered
    core.start()
    assert len(core.entries("carol")) == len(core.entries("alice")) == calls
