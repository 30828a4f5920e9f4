"""Wrong passwords that are sent without waiting for their answers."""

from collections import Counter

from imscore.sip import digest


def test_a_flood_of_guesses_is_not_judged_and_locks_nobody_out(world):
    guesser = world.phone("alice", register=False, password=None)
    challenge = guesser.register(expect=401).get("WWW-Authenticate")

    def guess(password):
        proof = digest.answer(challenge, "alice", password, "REGISTER", "sip:ims.test")
        headers = {"To": f"<{guesser.uri}>", "Authorization": proof}
        return guesser.sends("REGISTER", "sip:ims.test", headers=headers)

    guesses = [guess(password) for password in (*map(str, range(50)), "secret")]
    finals = []
    world.phone("alice", register=False).registration.send(60, False, {}, finals.append)
    world.advance(2)
    assert Counter(each.final.status for each in guesses) == {403: 5 + 4, 503: 42}
    assert guesses[-1].final.get("Retry-After") == "1"
    assert finals[0].status == 200
    world.drain()
