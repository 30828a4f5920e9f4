"""HTTP digest. Responses are computed here from RFC 7616 3.4, not by the code under test."""

import hashlib
from contextlib import closing
from urllib.request import parse_http_list, parse_keqv_list

import pytest
from klein import Klein
from twisted.internet.task import Clock

from imscore.store import Store
from imscore.web import Logins, Site
from tests.support.web import Browser, Connection


class Door:
    def __init__(self, store, algorithms=("MD5",)):
        self.clock, app = Clock(), Klein()
        logins = Logins(self.clock, store, algorithms)

        @app.route("/", branch=True)
        async def whoami(request):
            login = await logins.log_in(request)
            return login.acknowledge(request, login.subscriber.user.encode())

        self.site = Site(self.clock, {"": app.resource()})

    def challenge(self):
        return fields_of(Browser(self.site).get("/"))

    def knock(self, credentials, path="/p", body=b""):
        return Connection(self.site).request("PUT", path, body, {"Authorization": credentials})


def fields_of(reply):
    assert reply.status == 401
    scheme, _, fields = reply.headers["WWW-Authenticate"].partition(" ")
    assert scheme == "Digest"
    return parse_keqv_list(parse_http_list(fields))


def answer(
    asked, user="carol", password="secret", uri="/p", qop="auth", nc=1, body="", method="PUT"
):
    def h(*parts):
        name = asked["algorithm"].replace("-", "")
        return hashlib.new(name, ":".join(parts).encode()).hexdigest()

    a2 = [method, uri, h(body)] if qop == "auth-int" else [method, uri]
    response = h(h(user, asked["realm"], password), asked["nonce"], f"{nc:08x}", "c", qop, h(*a2))
    named = "" if asked["algorithm"] == "MD5" else f", algorithm={asked['algorithm']}"
    return (
        f'Digest realm="{asked["realm"]}", nonce="{asked["nonce"]}", username="{user}", qop={qop}, '
        f'uri="{uri}", response="{response}", cnonce="c", nc={nc:08x}{named}'
    )


@pytest.fixture
def store():
    with closing(Store.open(":memory:")) as store:
        yield store


@pytest.fixture
def door(store):
    return Door(store)


def test_the_challenge(door):
    asked = door.challenge()
    assert (asked["realm"], asked["algorithm"], asked["qop"]) == (
        "ims.test",
        "MD5",
        "auth,auth-int",
    )


@pytest.mark.parametrize("user", ["carol", "carol@ims.test", "sip:carol@ims.test"])
@pytest.mark.parametrize("algorithm", ["MD5", "SHA-256"])
def test_each_form_of_login(store, user, algorithm):
    door = Door(store, [algorithm])
    assert door.knock(answer(door.challenge(), user)).reply().text == "carol"


def test_auth_int_covers_the_body(door):
    credentials = answer(door.challenge(), qop="auth-int", body="signed")
    assert door.knock(credentials, body=b"another").reply().status == 401
    assert door.knock(credentials, body=b"signed").reply().status == 200


@pytest.mark.parametrize("qop", ["auth", "auth-int"])
def test_the_server_proves_itself_and_gives_the_next_nonce(door, qop):
    asked = door.challenge()
    reply = door.knock(answer(asked, qop=qop)).reply()
    info = parse_keqv_list(parse_http_list(reply.headers["Authentication-Info"]))
    assert (info["qop"], info["cnonce"], info["nc"]) == (qop, "c", "00000001")
    assert f'response="{info["rspauth"]}"' in answer(asked, qop=qop, body="carol", method="")
    assert door.knock(answer(asked | {"nonce": info["nextnonce"]})).reply().status == 200


@pytest.mark.parametrize(("user", "password"), [("carol", "wrong"), ("nobody", "x"), ("sales", "")])
def test_wrong_credentials_all_look_the_same(door, user, password):
    reply = door.knock(answer(door.challenge(), user, password)).reply()
    assert "stale" not in fields_of(reply)
    assert reply.text == "The user name or the password is wrong.\n"


def test_basic_and_malformed_credentials(door):
    assert door.knock("Basic Y2Fyb2w6c2VjcmV0").reply().status == 401
    assert door.knock("Digest username").reply().status == 400
    assert door.knock('Digest uri="/p", algorithm=ROT13, username="carol"').reply().status == 401


def test_a_nonce_serves_each_count_once_and_expires(door):
    asked = door.challenge()
    assert [door.knock(answer(asked, nc=n)).reply().status for n in (1, 2)] == [200, 200]
    assert fields_of(door.knock(answer(asked, nc=2)).reply())["stale"] == "true"
    door.clock.advance(301)
    assert fields_of(door.knock(answer(asked, nc=3)).reply())["stale"] == "true"


@pytest.mark.parametrize(
    ("uri", "status"),
    [
        ("/a%5Bb?q", 200),
        ("/a[b/?q", 200),
        ("http://127.0.0.1:8080/a%5bb?q", 200),
        ("/other", 400),
        ("/a%5Bb?other", 400),
    ],
)
def test_credentials_are_for_one_url(door, uri, status):
    assert door.knock(answer(door.challenge(), uri=uri), "/a%5Bb?q").reply().status == status


def test_guessing_is_slowed_but_locks_nobody_out(door):
    for _ in range(5):
        assert door.knock(answer(door.challenge(), password="guess")).reply().status == 401
    gone, waiting = (door.knock(answer(door.challenge())) for _ in range(2))
    gone.close()
    assert waiting.reply() is None
    door.clock.advance(0.25)
    assert waiting.reply().status == 200


def test_a_new_password_holds_at_once(store, door):
    store.subscribers.put("carol", {"password": "changed"})
    assert door.knock(answer(door.challenge())).reply().status == 401
    assert door.knock(answer(door.challenge(), password="changed")).reply().status == 200
