"""People who call, divert, wait, hold, transfer and hang up at random, on a network that loses,
repeats and reorders. One seed is one story, with every service in it.

    python -m tests.support.simulation 0 5000      # those seeds; a single one prints its ladders
"""

import random
import sys
from collections import Counter
from contextlib import ExitStack, closing
from functools import partial
from unittest import mock

from imscore.sip import Request
from tests.support import rules, servers
from tests.support.calllog import logged
from tests.support.sharing import AS_SALES, add_service, share
from tests.support.transfers import hear_each_other
from tests.support.world import World, finish

USERS = ("alice", "bob", "carol", "dave")
IDENTITIES = (*USERS, "sales")
CONDITIONS = ("", "<busy/>", "<no-answer/>", "<not-reachable/>", "<not-registered/>")
CODES = ("*21*{}#", "*67*{}#", "*61*{}#", "##002#", "*#21#", "*43#", "#43#", "*99#")
#: Seconds that a datagram takes at least, so that there is time between the steps of a call.
HOP = 0.01
#: So few copies of one datagram are lost that every transaction can still complete.
MAX_LOSSES = 2


class Story:
    def __init__(self, seed):
        self.dice = dice = random.Random(seed)
        random.seed(seed)  # the waits after 491
        self._exits, noise = ExitStack(), random.Random(f"noise {seed}")
        self._exits.enter_context(mock.patch("imscore.sip.message.urandom", noise.randbytes))
        self._exits.enter_context(mock.patch("imscore.lab.session.randbits", noise.getrandbits))
        self._mishap = dice.choice([None, None, None, self._log_out, self._crash, self._restart])
        self.world = World(
            {
                "ect.mode": dice.choice(["auto", "refer", "3pcc"]),
                "cdiv.keep_ringing": dice.random() < 0.3,
                "cdiv.max_diversions": dice.choice([1, 3]),
                "cdiv.at_limit": dice.choice(["reject", "deliver"]),
                "cw.max_calls": dice.choice([2, 3, 9]),
                "cw.timer": 30,
                "cw.offer_to": dice.choice(["all", "in-call"]),
                "mid.assert_shared_identity": dice.random() < 0.7,
                # Probes would hide a call that has ended on one side only. After a crash or a
                # restart, nothing else can find it.
                "devices.probe_interval": 60 if self._mishap in (self._crash, self._restart) else 0,
                "lab.phones": False,
            }
        )
        self.network = self.world.network
        self.phones, self._dialled = [], []
        self._has_restarted = self._has_server = False
        self._losses = Counter()
        self._loss, self._repeat, self._delay = (dice.choice([0, 0.05, 0.2]) for _ in range(3))

    def close(self):
        self.world.close()
        self._exits.close()

    def play(self):
        self._set_scene()
        self.network.meddle = self._meddle
        acts = [self._call] * 4 + [self._transfer] * 5 + [self._hang_up] * 2 + [self._hold] * 2
        acts += filter(None, [self._dial_code, self._mishap])
        for _ in range(self.dice.randint(6, 24)):
            self.dice.choice(acts)()
            self.world.advance(self.dice.uniform(0, self.dice.choice([4 * HOP, 20 * HOP, 2, 8])))
        self.world.advance(40)
        self.network.meddle = None
        self.world.advance(200)  # whoever still rings, until timer C
        if not self._has_restarted:  # which loses ringing calls, and transfers under way
            self._check()
        self.world.drain()
        finish(self.world)

    def _set_scene(self):
        dice, world = self.dice, self.world
        if dice.random() < 0.3:
            share(world, "sales", "carol")
        for user in IDENTITIES:
            others = [f"sip:{other}@ims.test" for other in IDENTITIES if other != user]
            forwards = [
                rules.forward(dice.choice(others), when, f"r{n}", notify_served_user=_flag(dice))
                for n, when in enumerate(CONDITIONS)
                if dice.random() < (0.4 if when else 0.1)
            ]
            add_service(world, user, rules.diversion(*forwards, timer=5))
            barred = [
                rules.barring(direction, rules.bar(rules.one(dice.choice(others))))
                for direction in ("incoming", "outgoing")
            ]
            for element in (rules.OIR, rules.TIR, *barred):
                if dice.random() < 0.1:
                    add_service(world, user, element)
        if dice.random() < 0.25:
            self._add_server()
        kinds = dice.choice([["softphone"], ["ims"], ["softphone", "ims"]])
        for user in USERS:
            for _ in range(dice.choice([1, 1, 1, 2, 2, 0] if self.phones else [1, 2])):
                how = {"transport": dice.choice(["udp"] * 5 + ["tcp"]), "gruu": dice.random() < 0.3}
                self.phones.append(phone := world.phone(user, kind=dice.choice(kinds), **how))
                phone.heard_of = self._heard_of
            if dice.random() < 0.1:
                world.phone(user).close()  # registered, but not reachable

    def _add_server(self):
        """An outside proxy for two users, anywhere after the call log, which must see all."""
        dice = self.dice
        self._has_server = True
        act = partial(servers.proxied, record_route=dice.random() < 0.5)
        servers.by_itself(servers.element(self.world), act)
        for user in dice.sample(IDENTITIES, 2):
            self.world.ifc(user, servers.named(priority=dice.randrange(11, 100, 2)))

    def _meddle(self, packet):
        dice = self.dice
        if dice.random() < self._loss and self._losses[packet.data] < MAX_LOSSES:
            self._losses[packet.data] += 1
            return []
        copies = 1 + (dice.random() < self._repeat)
        longest = (1.0 if dice.random() < self._delay else 2 * HOP for _ in range(copies))
        return [dice.uniform(HOP, each) for each in longest]

    # What people do of their own accord

    def _call(self, phone=None):
        phone = phone or self.dice.choice(self.phones)
        as_sales = phone.user in ("alice", "bob") and self.dice.random() < 0.2
        extras = {"body": b""} if self.dice.random() < 0.1 else {}
        target = ("#31#" if self.dice.random() < 0.05 else "") + self._somebody(phone)
        self._dialled.append(phone.calls(target, headers=AS_SALES if as_sales else {}, **extras))

    def _dial_code(self):
        phone = self.dice.choice(self.phones)
        phone.calls(self.dice.choice(CODES).format(self._somebody(phone)))

    def _transfer(self):
        """Blind, assured or consultative, as the next acts happen to hang up."""
        if not (calls := [call for call in self._calls("established") if _is_idle(call)]):
            return self._call()
        call = self.dice.choice(calls)
        others = [each for each in calls if each.phone is call.phone and each is not call]
        if others and self.dice.random() < 0.8:
            call.refer(self.dice.choice(others))
        elif self.dice.random() < 0.5:
            return self._call(call.phone)
        else:
            call.refer(self._somebody(call.phone))
        if self.dice.random() < 0.4:
            self._soon(call.hang_up)
        return None

    def _hang_up(self):
        if calls := self._calls("early", "established"):
            self.dice.choice(calls).hang_up()

    def _hold(self):
        if calls := [call for call in self._calls("established") if _is_idle(call)]:
            call = self.dice.choice(calls)
            (call.resume if call.media.session.holding else call.hold)()

    def _log_out(self):
        send = self.dice.choice(self.phones).registration.send
        send(0, False, {}, lambda _: self._soon(send, 3600, True, {}, lambda _: None))

    def _crash(self):
        if len(self.phones) > 1:
            self.phones.remove(phone := self.dice.choice(self.phones))
            phone.close()

    def _restart(self):
        self._has_restarted = True
        self.world.restart()

    # How they react

    def _heard_of(self, received):
        request, dice = received.message, self.dice
        if not (isinstance(request, Request) and received.transaction and _is_open(received)):
            return
        if request.method == "REFER":
            received.follow() if dice.random() < 0.7 else received.reply(dice.choice([501, 603]))
        elif request.method == "INVITE":
            if dice.random() < 0.8:
                received.reply(dice.choice([180, 180, 183]))
            if dice.random() < 0.9:
                self._soon(self._decide, received)

    def _decide(self, invite):
        status = self.dice.choice([200] * 10 + [302, 480, 486, 486, 500, 603])
        deflection = {"Contact": f"<sip:{self._somebody(invite.phone)}@ims.test>"}
        if _is_open(invite) and invite.phone in self.phones:
            invite.reply(status, headers=deflection if status == 302 else {})

    def _soon(self, action, *arguments):
        longest = self.dice.choice([4 * HOP, 4 * HOP, 20 * HOP, 1, 6])
        self.network.callLater(self.dice.uniform(0, longest), action, *arguments)

    def _somebody(self, phone):
        return self.dice.choice([each for each in IDENTITIES if each != phone.user])

    def _calls(self, *states):
        calls = (call for phone in self.phones for call in phone.live_calls)
        return [call for call in calls if call.state in states]

    # The end

    def _check(self):
        """Nobody still rings; all who are in a call hear one other, and hang up with them."""
        assert not self.world.errors, "\n".join(self.world.errors)
        assert not self._calls("early"), f"still ringing: {self._calls('early')}"
        calls = self._calls("established")
        for call in calls:
            # A phone's own NOTIFY may have overtaken its resume, which then got 500.
            was_refused = call.last_invite and call.last_invite.final.status == 500
            if (call.media.session.holding or was_refused) and call.state == "established":
                call.resume()
                self.world.advance(1)
        assert self._calls("established") == calls, "a call has ended on one side only"
        dialogs = self.world.cscf.stats()["dialogs"]  # each return from a server makes one more
        assert self._has_server or dialogs * 2 == len(calls), f"not in pairs: {calls}"
        while calls := self._calls("established"):
            call = self.dice.choice(calls)
            others = [each for each in calls if each is not call and hear_each_other(call, each)]
            assert len(others) == 1, f"nobody hears {call} {call.first.call_id}"
            call.hang_up()
            self.network.settle()
            assert others[0].state == "ended", f"left alone: {others[0]}"
        self._check_call_log()

    def _check_call_log(self):
        """Each call that was dialled is there, with the outcome that its caller saw."""
        self.world.advance(1)
        for user in USERS:
            entries = logged(self.world, user, "Direction", "SIP-Status")
            kept = Counter(int(status) for direction, status in entries if direction == "Out")
            own = (c for c in self._dialled if c.phone.user == user and c.phone in self.phones)
            missing = Counter(call.response.status for call in own if _has_outcome(call)) - kept
            assert not missing, f"the call log of {user} lacks {missing}, and has {kept}"


def _flag(dice):
    return dice.choice(["false", "false", "true"])


def _has_outcome(call):
    """Whether the caller has had an outcome, and not a challenge or their own phone's timeout."""
    seen = call.response
    return seen.is_final and seen.status != 407 and (seen.status != 408 or "Warning" in seen)


def _is_open(received):
    return received.transaction.final is None


def _is_idle(call):
    """No re-INVITE is under way, which another would cross and a REFER could overtake."""
    return call.is_settled


def main(first, last=None):
    for seed in range(first, last or first + 1):
        with closing(Story(seed)) as story:
            try:
                story.play()
            except Exception as error:
                print(f"seed {seed}: {error!r}", flush=True)
            if last is None:
                print(story.world.ladders())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
