import pytest
from twisted.internet.task import Clock

from imscore.sip import digest, throttle
from imscore.sip.digest import Challenger, Verdict, answer, ha1, parse_digest

SECRETS = {name: ha1(name, "alice", "ims.test", "secret") for name in digest.ALGORITHMS}


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
def challenger(clock):
    return Challenger("ims.test", clock.seconds, lifetime=300)


def answered(challenger, password="secret", body=b"", **changes):
    text = answer(challenger.challenges()[0], "alice", password, "PUT", "/a", body)
    return resigned(parse_digest(text), **changes) if changes else parse_digest(text)


def resigned(fields, **changes):
    fields = fields | changes
    secret = SECRETS[fields["algorithm"]]
    return fields | {"response": digest.expected_response(fields, secret, "PUT", b"")}


def verdict(challenger, fields, method="PUT", body=b""):
    return challenger.verify(fields, SECRETS, method, body)


@pytest.mark.parametrize(
    ("algorithm", "response"),
    [
        ("MD5", "8ca523f5e9506fed4657c9700eebdbec"),
        ("SHA-256", "753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1"),
    ],
)
def test_the_responses_of_rfc_7616_3_9_1(algorithm, response):
    fields = parse_digest(
        f'digest  URI="/dir/index.html",algorithm={algorithm} ,\tnc = 00000001, qop=auth, '
        'nonce="7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v", '
        f'cnonce="f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ", response="{response}"'
    )
    secret = ha1(algorithm, "Mufasa", "http-auth@example.org", "Circle of Life")
    assert digest.proves(fields, secret, "GET", b"")
    assert not digest.proves(fields, secret, "PUT", b"")


def test_the_response_without_qop_of_rfc_2069():
    fields = {"nonce": "dcd98b7102dd2f0e8b11d0f600bfb0c093", "uri": "/dir/index.html"}
    secret = ha1("MD5", "Mufasa", "testrealm@host.com", "CircleOfLife")
    expected = "1949323746fe6a43ef61f9606e7febea"  # as its erratum 749 gives it
    assert digest.expected_response(fields, secret, "GET", b"") == expected


def test_another_scheme_has_no_fields():
    assert parse_digest("Basic YTpi") == {}


def test_only_the_right_password_and_an_offered_algorithm_pass(challenger):
    assert verdict(challenger, answered(challenger)) is Verdict.ACCEPTED
    assert verdict(challenger, answered(challenger, "guess")) is Verdict.WRONG
    assert verdict(challenger, answered(challenger, algorithm="SHA-256")) is Verdict.WRONG


def test_auth_int_covers_the_body(clock):
    challenger = Challenger("ims.test", clock.seconds, qop="auth-int")
    fields = answered(challenger, body=b"one")
    assert verdict(challenger, fields, body=b"two") is Verdict.WRONG
    assert verdict(challenger, fields, body=b"one") is Verdict.ACCEPTED


def test_each_nonce_count_passes_once_in_any_order(challenger):
    fields = answered(challenger)
    counts = ("00000002", "00000001", "00000002", "00000001", "ffffffff", "x")
    verdicts = [verdict(challenger, resigned(fields, nc=count)) for count in counts]
    assert verdicts == [Verdict.ACCEPTED] * 2 + [Verdict.STALE] * 4


def test_a_nonce_expires(challenger, clock):
    early, late = answered(challenger), answered(challenger)
    clock.advance(299.9)
    assert verdict(challenger, early) is Verdict.ACCEPTED
    clock.advance(0.1)
    assert verdict(challenger, late) is Verdict.STALE


def test_the_nonce_of_another_process_is_stale(challenger, clock):
    assert verdict(challenger, answered(Challenger("ims.test", clock.seconds))) is Verdict.STALE


def test_a_forgotten_nonce_cannot_be_replayed(challenger, clock, monkeypatch):
    monkeypatch.setattr(digest, "MAX_USED_NONCES", 2)
    used = []
    for _ in range(4):
        clock.advance(1)
        used.append(answered(challenger))
        assert verdict(challenger, used[-1]) is Verdict.ACCEPTED
    assert {verdict(challenger, fields) for fields in used} == {Verdict.STALE}


def test_guessing_is_slowed_only_where_it_comes_from(clock):
    guesses = throttle.Throttle(clock.seconds)
    for _ in range(throttle.FREE_FAILURES):
        assert guesses.delay("alice", "192.0.2.1") == 0
        guesses.record("alice", "192.0.2.1", passed=False)
    assert guesses.delay("alice", "192.0.2.1") > 0
    assert guesses.delay("alice", "192.0.2.2") == guesses.delay("bob", "192.0.2.1") == 0
    clock.advance(throttle.FORGET_AFTER)
    assert guesses.delay("alice", "192.0.2.1") == 0
