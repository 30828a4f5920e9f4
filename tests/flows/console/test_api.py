"""The admin API. Every answer here is also held against its OpenAPI description."""

import json
import re

import jsonschema
import pytest
from openapi_spec_validator import validate
from prometheus_client.parser import text_string_to_metric_families

from imscore.console.openapi import description
from tests.support.console import BEARER, answer
from tests.support.web import Browser, Connection
from tests.support.world import criterion

OPENAPI = description()
SIMSERVS = '<simservs xmlns="http://uri.etsi.org/ngn/params/xml/simservs/xcap">\n{}\n</simservs>'


@pytest.fixture
def api(world):
    def call(method, path, body=b"", status=200):
        world.network.settle()
        reply = answer(world, method, path, body)
        assert reply.status == status, reply.text
        responses = described(path)[method.lower()]["responses"]
        content = responses["default" if status >= 400 else str(status)].get("content")
        if not content:
            return reply.body or None
        schema = content[reply.headers.get_content_type()].get("schema")
        if not schema:
            return reply.body
        found = json.loads(reply.body)
        jsonschema.validate(found, schema | {"components": OPENAPI["components"]})
        return found

    return call


def described(path):
    for pattern, operations in OPENAPI["paths"].items():
        if re.fullmatch(re.sub(r"{\w+}", "[^/]+", pattern), path.partition("?")[0]):
            return operations
    raise AssertionError(f"{path} is not described")


def test_the_description_is_valid_and_has_exactly_the_routes(world, api):
    served = api("GET", "/api/openapi.json")
    validate(served)
    routes = world.core._console.api.routes
    assert {
        path: {method.upper() for method in operations} - {"PARAMETERS"}
        for path, operations in served["paths"].items()
    } == {re.sub(r"<(\w+)>", r"{\1}", path): set(takes) for path, takes in routes.items()}
    for path in api("GET", "/api")["paths"]:
        api("GET", path)


def test_a_subscriber_is_added_changed_and_removed(world, api):
    fields = {"password": "hunter2", "number": "+12025550105", "options": {"ect.allowed": False}}
    added = api("PUT", "/api/subscribers/erin", fields, 201)
    assert "tel:+12025550105" in added["identities"] and "hunter2" not in str(added)
    world.phone("erin", password="hunter2")
    assert api("PUT", "/api/subscribers/erin", {"profile": "ims"}) == added | {"profile": "ims"}
    assert api("GET", "/api/subscribers/erin") in api("GET", "/api/subscribers")["subscribers"]
    api("DELETE", "/api/subscribers/erin", status=204)
    assert api("GET", "/api/registrations") == {"registrations": []}
    assert "erin" in api("GET", "/api/subscribers/erin", status=404)["error"]


@pytest.mark.parametrize(
    ("body", "status", "cause"),
    [
        ('{"password":\n', 400, "line 2"),
        ("[]", 400, "JSON object"),
        (b"\xff\xff\xff", 400, "UTF-8"),
        ("[" * 100_000, 400, "not JSON"),
        ({"pasword": "x"}, 400, "password"),
        ({"number": "+12025550101"}, 409, "belongs to alice"),
        ({"aka": {"k": "00"}}, 400, "k"),
        ({"options": {"ect.allowed": 3}}, 400, "true or false"),
    ],
    ids=range(8),
)
def test_a_bad_subscriber_is_refused_with_the_cause(world, api, body, status, cause):
    assert cause in api("PUT", "/api/subscribers/erin", body, status)["error"]
    assert world.store.subscribers.get("erin") is None


def test_an_export_imports_back_and_a_bad_row_is_named(api):
    table = api("GET", "/api/subscribers.csv")
    assert api("POST", "/api/subscribers.csv", table) == {"added": 0, "updated": 5}
    assert api("GET", "/api/subscribers.csv") == table
    bad = "user,password,number\nerin,x,\nfrank,x,zero\n"
    assert api("POST", "/api/subscribers.csv", bad, 400)["line"] == 3
    assert api("GET", "/api/subscribers.csv") == table


def test_simservs_is_the_document_that_xcap_serves(world, api):
    document = SIMSERVS.format('<communication-waiting active="false"/>')
    stored = api("PUT", "/api/subscribers/carol/simservs", document)
    url = "/xcap-root/simservs.ngn.etsi.org/users/sip:carol@ims.test/simservs.xml"
    assert b'active="false"' in stored
    assert world.browser("carol").get(url).body == stored


@pytest.mark.parametrize(
    ("kind", "document", "cause"),
    [
        ("simservs", SIMSERVS.format("<a b>"), "not well-formed"),
        ("simservs", SIMSERVS.format('<communication-waiting active="no"/>'), "true or false"),
        ("ifc", "<ServiceProfile>\n<a b></ServiceProfile>", "not well-formed"),
        ("ifc", "\n" + criterion("sip:as.example", "high"), "Priority"),
        ("ifc", "\n" + criterion("sip:as.example", 1, "<RequestURI>(</RequestURI>"), "RequestURI"),
    ],
)
def test_bad_xml_is_refused_with_its_line(api, kind, document, cause):
    path = f"/api/subscribers/bob/{kind}"
    before = api("GET", path)
    refusal = api("PUT", path, document, 400)
    assert refusal["line"] == 2 and cause in refusal["error"]
    assert api("GET", path) == before
    api("PUT", f"/api/subscribers/nobody/{kind}", before, 404)


def test_criteria_apply_from_the_next_call_and_the_trace_says_why_not(api, alice, bob):
    default = api("GET", "/api/subscribers/bob/ifc")
    only_messages = criterion("sip:cdiv.as.{domain}", 7, "<Method>MESSAGE</Method>")
    api("PUT", "/api/subscribers/bob/ifc", only_messages)
    alice.connects(bob)
    events = api("GET", "/api/calls/latest")["events"]
    [verdict] = [each for each in events if each["type"] == "ifc" and each["user"] == "bob"]
    assert (verdict["server"], verdict["matched"]) == ("sip:cdiv.as.ims.test", False)
    assert "MESSAGE" in verdict["why"]
    api("DELETE", "/api/subscribers/bob/ifc", status=204)
    assert api("GET", "/api/subscribers/bob/ifc") == default


def test_sharing_writes_both_sides(api):
    def sides():
        carol, sales = (api("GET", f"/api/subscribers/{u}/simservs") for u in ("carol", "sales"))
        return b"sip:sales@" in carol, b"sip:carol@" in sales

    api("PUT", "/api/subscribers/sales/delegates/carol", status=204)
    assert sides() == (True, True)
    api("DELETE", "/api/subscribers/sales/delegates/carol", status=204)
    assert sides() == (False, False)
    assert "nobody" in api("PUT", "/api/subscribers/sales/delegates/nobody", status=400)["error"]


def test_the_operator_deregisters_one_device_or_all(world, api, alice):
    world.phone("bob", transport="tcp"), world.phone("bob", kind="ims"), world.phone("bob")
    _, first, second, _ = api("GET", "/api/registrations")["registrations"]
    assert (first["transport"], first["kind"], second["kind"]) == ("tcp", "softphone", "ims")
    api("DELETE", f"/api/registrations/alice/{first['id']}", status=404)
    api("DELETE", f"/api/registrations/bob/{first['id']}", status=204)
    assert api("GET", "/api/stats")["registrations"] == 3
    api("DELETE", "/api/registrations/bob", status=204)
    assert [each["user"] for each in api("GET", "/api/registrations")["registrations"]] == ["alice"]


def test_calls_are_listed_newest_first_with_refusals_and_failed_registrations(
    world, api, alice, bob
):
    def listed(query=""):
        return [(c["callee"], c["status"]) for c in api("GET", f"/api/calls{query}")["calls"]]

    world.phone("carol", password="wrong", register=False).register(expect=403)
    alice.calls("nobody")
    alice.expect(404)
    ours, _ = alice.connects(bob)
    assert listed() == [("bob", 200), ("nobody", 404), ("sip:ims.test", 403)]
    assert listed("?show=failed") == listed()[1:]
    assert listed("?show=active") == listed("?limit=1") == listed()[:1]
    assert listed(f"?q=ALICE+{ours.first.call_id}") == listed()[:1]
    assert len(listed("?show=all")) == 5
    for query in ("show=some", "limit=-1", "limit=x"):
        api("GET", f"/api/calls?{query}", status=400)


def test_a_call_has_its_hops_and_its_downloads(api, alice, bob):
    api("GET", "/api/calls/latest", status=404)
    alice.connects(bob)
    call = api("GET", "/api/calls/latest")
    first, second = call["events"][:2]
    assert (first["from"], first["wire"]["transport"], second["wire"]) == ("alice", "udp", None)
    assert any(line.startswith("P-Asserted-Identity") for line in second["added"])
    path = f"/api/calls/{call['id']}"
    assert len(api("GET", f"{path}/pcap?inner=true")) > len(api("GET", f"{path}/pcap"))
    assert api("GET", f"{path}/svg").startswith(b"<svg")
    assert b"S-CSCF" not in api("GET", f"{path}/text?detail=wire")
    assert b"v=0" in api("GET", f"{path}/text?messages=true")


def test_rows_come_once_each(world, api, alice, bob):
    ours, _ = alice.connects(bob)
    first = api("GET", "/api/calls/latest/rows")
    assert api("GET", f"/api/calls/latest/rows?after={first['until']}")["rows"] == ""
    world.advance(1)
    ours.hang_up()
    bob.expect("BYE")
    rest = api("GET", f"/api/calls/latest/rows?after={first['until']}")
    assert "BYE" in rest["rows"] and rest["ended"]
    whole = api("GET", "/api/calls/latest/text").decode()
    assert whole.endswith(rest["lanes"] + first["rows"] + rest["rows"])


def test_metrics_count_what_has_happened(api, alice, bob):
    alice.connects(bob)
    alice.calls("nobody")
    alice.expect(404)
    families = text_string_to_metric_families(api("GET", "/metrics").decode())
    values = {sample.name: sample.value for family in families for sample in family.samples}
    names = ("registrations", "devices", "calls_total", "calls_answered_total")
    assert [values[f"imscore_{name}"] for name in names] == [2, 2, 2, 1]
    assert values["imscore_dialogs"] == api("GET", "/api/stats")["dialogs"] > 0


def test_every_figure_is_described_and_a_metric(api):
    stats, metrics = api("GET", "/api/stats"), api("GET", "/metrics")
    content = described("/api/stats")["get"]["responses"]["200"]["content"]
    assert set(content["application/json"]["schema"]["properties"]) == set(stats)
    families = text_string_to_metric_families(metrics.decode())
    assert {f"imscore_{name}" for name in stats} <= {family.name for family in families}


@pytest.mark.parametrize("path", ["/api/subscribers", "/api/subscribers.csv"])
def test_a_long_list_of_subscribers_gives_calls_their_turn(world, api, path):
    api("POST", "/api/subscribers.csv", b"user\n" + b"".join(b"u%d\n" % n for n in range(120)))
    connection = Browser(world.core.site, None).start("GET", path, b"", BEARER)
    assert not connection.reply()
    world.advance(0)
    assert "u119" in connection.reply().text
    connection.close()


def test_a_long_import_gives_calls_their_turn(world):
    rows = b"user\n" + b"".join(b"u%d\n" % n for n in range(120))
    connection = Browser(world.core.site).start("POST", "/api/subscribers.csv", rows, BEARER)
    assert not connection.reply()
    world.advance(0)
    assert json.loads(connection.reply().body) == {"added": 120, "updated": 0}
    connection.close()


def test_the_lab_rings_a_user_and_plays_a_story(api, alice):
    story = api("GET", "/api/lab")["stories"][0]["name"]
    assert api("POST", f"/api/lab/stories/{story}")["passed"]
    assert story in api("POST", "/api/lab/stories/none", status=404)["error"]
    assert api("POST", "/api/lab/calls", {"user": "alice"})["caller"] == "echo"
    alice.expect("INVITE").reply(486)
    api("POST", "/api/lab/calls", {"user": ["alice"]}, 400)


def test_a_phone_check_starts_and_stops(world, api, alice):
    run = api("POST", "/api/lab/checks", {"user": "alice"}, 201)["id"]
    assert api("GET", f"/api/lab/checks/{run}")["user"] == "alice"
    api("DELETE", f"/api/lab/checks/{run}")
    world.advance(60)
    world.drain()


def test_a_wrong_method_is_told_the_right_ones(world):
    reply = answer(world, "POST", "/api/subscribers/bob")
    assert (reply.status, reply.headers["Allow"]) == (405, "GET, PUT, DELETE")
    assert answer(world, "HEAD", "/healthz")[::2] == (200, b"")


def test_a_long_answer_lets_calls_through_and_survives_a_client_that_leaves(world, alice, bob):
    alice.connects(bob)
    for _ in range(200):
        world.trace.note("S-CSCF", "more")
    connection = Connection(world.core.site).request("GET", "/api/calls/latest", headers=BEARER)
    assert connection.reply() is None
    connection.close()
    world.advance(1)
    assert connection.reply() is None
