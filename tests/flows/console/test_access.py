"""Who may do what, on every route of the HTTP port. The resources are all bob's."""

import re
from urllib.parse import urlsplit

import pytest

from imscore.sip import digest
from tests.support import wire
from tests.support.calllog import client_in, new_object
from tests.support.console import BEARER, ORIGIN, answer
from tests.support.world import TOKEN

BOB = "sip:bob@ims.test"
SIMSERVS = f"/simservs.ngn.etsi.org/users/{BOB}/simservs.xml"
DOCUMENTS = (
    SIMSERVS,
    f"{SIMSERVS}/~~/simservs/communication-waiting",
    f"{SIMSERVS}/~~/simservs/communication-waiting/@active",
    f"/resource-lists/users/{BOB}/index",
)
PUBLIC = {"/healthz", "/static/console.css"}
REFUSED = (401, 403)
METHODS = ("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS")


def filled(path):
    path = path.replace("/static/<name>", "/static/console.css")
    path = path.replace("<user>", "bob").replace("<identity>", "sales")
    return re.sub(r"<[^>]+>", "1", path)


def listed(routes, prefix=""):
    return [(method, filled(prefix + path)) for path in routes for method in routes[path]]


def users_routes(world):
    nms = world.core.nms
    xcap = [root + path for root in ("", "/xcap-root") for path in DOCUMENTS]
    return [
        *((method, path) for path in xcap for method in ("GET", "PUT", "DELETE")),
        *listed(nms._box_routes(), f"/nms/v1/base/{BOB}"),
        *listed(nms._channel_routes(), f"/notificationchannel/v1/{BOB}"),
    ]


def api_routes(world):
    return listed(world.core._console.api.routes)


def page_routes(world):
    return listed(world.core._console.pages.routes)


def operators_routes(world):
    return [each for each in api_routes(world) + page_routes(world) if each[1] not in PUBLIC]


def statuses(world, routes, headers=None, login=None):
    return {each: answer(world, *each, headers=headers, login=login).status for each in routes}


def state(world):
    world.network.settle()
    changes = world.store.database.query("SELECT total_changes()")
    return changes, len(world.traces), len(world.cscf.registrations)


def test_the_matrix_knows_every_application(world):
    reached = {path.split("/")[1] for _, path in users_routes(world) + api_routes(world)}
    mounted = {name.decode() for name in world.core.site._mounts}
    # "" are the pages, and the next test has the rest.
    assert mounted - reached <= {"", "sip", "certificate.pem", "xcap-caps"}


def test_what_has_no_owner(world):
    capabilities = "/xcap-caps/global/index"
    assert answer(world, "GET", capabilities, headers={}).status == 401
    assert answer(world, "GET", capabilities, headers={}, login="carol").status == 200
    certificate = answer(world, "GET", "/certificate.pem", headers={})
    assert re.findall("BEGIN ([A-Z ]+)", certificate.text) == ["CERTIFICATE"]
    stranger = wire.connect(world, "ws")  # anybody may open one, and must then log in
    stranger.send(wire.request("MESSAGE", BOB))
    assert stranger.statuses() == [407]


def test_a_stranger_gets_of_these_only_the_health_check_and_the_stylesheet(world, bob):
    before = state(world)
    everything = users_routes(world) + api_routes(world) + page_routes(world)
    found = statuses(world, [*everything, ("GET", "/api/nothing"), ("GET", "/nothing")])
    assert {path for (_, path), status in found.items() if status != 401} == PUBLIC
    assert state(world) == before


@pytest.mark.parametrize("proof", ["Bearer", "Bearer test-toke", "Bearer secret", f"Basic {TOKEN}"])
def test_only_the_whole_token_counts(world, proof):
    assert set(statuses(world, operators_routes(world), {"Authorization": proof}).values()) == {401}


def test_another_user_gets_nothing_of_the_owner(world, bob):
    before = state(world)
    assert set(statuses(world, users_routes(world), login="carol").values()) == {403}
    assert state(world) == before


@pytest.mark.parametrize("login", [None, "carol"])
def test_nor_does_a_method_that_a_route_has_not_planned_for(world, login):
    paths = {path for _, path in users_routes(world) + operators_routes(world)}
    routes = [(method, path) for path in sorted(paths) for method in METHODS]
    before = state(world)
    assert set(statuses(world, routes, login=login).values()) <= {*REFUSED, 405}
    assert state(world) == before


def test_the_owners_ids_lead_nowhere_under_another_users_name(world):
    bob = client_in(world, "bob")
    urls = (
        bob("POST", "objects", object=new_object()).content["resourceURL"],
        bob.subscribe("http://127.0.0.1:9000/bob").content["resourceURL"],
        bob.open_channel().content["resourceURL"],
    )
    client_in(world, "carol").entries()  # which makes her box
    before = state(world)
    for path in (urlsplit(url).path for url in urls):
        assert answer(world, "GET", path, headers={}, login="bob").status == 200
        routes = [(method, path.replace("bob", "carol")) for method in ("GET", "DELETE")]
        assert set(statuses(world, routes, login="carol").values()) == {404}
    assert state(world) == before


def test_the_owner_reaches_what_is_theirs(world):
    found = statuses(world, users_routes(world), login="bob")
    # The call log has one folder, which nobody may copy, rename or remove.
    refused = {each for each, status in found.items() if status in REFUSED or status >= 500}
    assert all("/folders" in path and method != "GET" for method, path in refused)
    assert found["GET", SIMSERVS] == found["GET", f"/nms/v1/base/{BOB}/subscriptions"] == 200


def test_no_user_is_the_operator(world, bob):
    before = state(world)
    for route in operators_routes(world):
        challenge = world.browser().get(SIMSERVS).headers["WWW-Authenticate"]
        proof = digest.answer(challenge, "bob", "secret", *route, b"")
        assert answer(world, *route, headers={"Authorization": proof}).status == 401
    assert state(world) == before


def test_the_operator_reaches_the_api_and_the_pages_but_logs_in_as_no_user(world, operator):
    assert set(statuses(world, users_routes(world), BEARER).values()) == {401}
    assert set(statuses(world, users_routes(world), operator.cookie).values()) == {401}
    own_page = operator.cookie | {"Origin": ORIGIN}
    for routes, headers in ((operators_routes(world), BEARER), (page_routes(world), own_page)):
        for route in routes:
            world.subscriber("bob")
            status = answer(world, *route, headers=headers).status
            assert status not in REFUSED and status < 500, route


@pytest.mark.parametrize(
    "foreign",
    [
        {"Origin": "http://evil.example"},
        {"Origin": "http://127.0.0.1:8081"},
        {"Origin": "null"},
        {"Origin": ORIGIN, "Sec-Fetch-Site": "same-site"},
    ],
)
def test_a_request_from_another_origin_changes_nothing(world, operator, bob, foreign):
    before = state(world)
    writes = [each for each in operators_routes(world) if each[0] != "GET"]
    assert set(statuses(world, writes, BEARER | foreign).values()) == {403}
    assert set(statuses(world, writes, operator.cookie | foreign).values()) <= {*REFUSED}
    assert state(world) == before


def test_a_cookie_changes_nothing_without_an_origin_nor_through_the_api(world, operator):
    assert answer(world, "POST", "/subscribers/bob/remove", headers=operator.cookie).status == 403
    own_page = operator.cookie | {"Origin": ORIGIN}
    assert answer(world, "DELETE", "/api/subscribers/bob", headers=own_page).status == 401
    assert world.store.subscribers.get("bob")


def test_no_get_changes_anything(world, bob):
    answer(world, "GET", "/subscribers/bob/log")
    before = state(world)
    statuses(world, [("GET", path) for _, path in operators_routes(world)], BEARER)
    assert state(world) == before


def test_the_link_trades_the_token_for_a_cookie_that_is_not_the_token(world):
    cookie = answer(world, "GET", f"/?token={TOKEN}", headers={}).headers["Set-Cookie"]
    assert "HttpOnly" in cookie and "SameSite=Strict" in cookie and TOKEN not in cookie
    value = cookie.partition(";")[0].partition("=")[2]
    assert answer(world, "GET", "/", headers={"Authorization": f"Bearer {value}"}).status == 401
    for path in ("/?token=wrong", "/?token=", f"/api/stats?token={TOKEN}"):
        reply = answer(world, "GET", path, headers={})
        assert (reply.status, reply.headers["Set-Cookie"]) == (401, None)


def test_another_core_has_another_cookie(world, operator, make_world):
    other = make_world(port=5070)
    assert answer(other, "GET", "/", headers=operator.cookie).status == 401
    cookie = answer(other, "GET", f"/?token={TOKEN}", headers={}).headers["Set-Cookie"]
    assert cookie.partition("=")[0] != operator.cookie["Cookie"].partition("=")[0]


def test_every_answer_has_the_strict_policy(world):
    for _, path in api_routes(world) + page_routes(world):
        for headers in ({}, BEARER):
            policy = answer(world, "GET", path, headers=headers).headers["Content-Security-Policy"]
            assert policy.startswith("default-src 'none';") and "frame-ancestors 'none'" in policy
            assert set(re.findall(r" (\S+?)(?:;|$)", policy)) == {"'none'", "'self'"}
