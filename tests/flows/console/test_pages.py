import pytest

from imscore.web.site import CLIENT_DEADLINE
from tests.support.console import answer
from tests.support.web import Connection


def test_empty_pages_say_what_to_do(operator):
    overview = operator.open("/").text()
    assert "Nobody is registered" in overview and "127.0.0.1:5060" in overview
    assert "Play a story" in operator.open("/calls").text()
    assert "Waiting for a call" in operator.open("/calls/latest").text()
    assert "when it has ended" in operator.open("/subscribers/bob/log").text()
    assert "Only the newest are kept" in operator.open("/calls/99").alert


def test_the_overview_shows_devices_and_deregisters_one(world, operator, alice):
    bob = world.phone("bob", kind="ims", transport="tcp", register=False)
    bob.register(headers={"User-Agent": "Handset 7"})
    alice.connects(bob)
    page = operator.open("/")
    assert "bob Handset 7 ims TCP" in page.text("//*[@id='devices']")
    assert "in call alice → bob" in page.text("//*[@id='calls']")
    device = page.root.xpath("//button[@name='device']/@value")[1]
    page = operator.post("/deregister", {"user": "bob", "device": device})
    assert "Handset 7" not in page.text()
    world.drain()


@pytest.mark.settings({"sip.advertise": "203.0.113.7:15060"})
def test_a_phone_is_given_the_advertised_address(operator):
    assert operator.open("/").text("(//dl[@class='settings']//code)[1]") == "203.0.113.7:15060"


def test_a_call_that_nobody_took_is_not_said_to_have_left_a_message(world, operator, alice):
    alice.calls("dave")
    alice.expect(480)
    world.advance(2)
    pill = "//*[@id='log']//*[contains(@class, 'pill')]"
    assert operator.open("/subscribers/dave/log").text(pill) == "missed"
    assert operator.open("/subscribers/alice/log").text(pill) == "no answer"


def test_calls_are_searched_and_paged(operator, alice):
    for number in range(52):
        alice.calls(f"nobody{number}")
        alice.expect(404)
    page = operator.open("/calls?show=failed")
    assert len(page.root.xpath("//main//li")) == 50
    older = operator.open("/calls" + page.root.xpath("//*[@class='pager']/a/@href")[0])
    assert older.text("//main//li//b") == "alice → nobody1 alice → nobody0"
    assert "not a subscriber" in operator.open("/calls?q=nobody51").text("//main//li")


def test_a_message_shows_what_its_hop_changed(operator, alice, bob, carol):
    operator.submit("/subscribers/bob", {"cfu": "on", "cfu.target": "carol"})
    alice.calls(bob)
    carol.expect("INVITE").answer()
    alice.expect(181), alice.expect(200)

    def panel(detail, arrow):
        page = operator.open(f"/calls/latest?detail={detail}")
        return operator.open(page.root.xpath("//a[@aria-label=$a]/@href", a=arrow)[0])

    for page in (
        panel("acted", "INVITE from cdiv to S-CSCF"),
        panel("wire", "INVITE from imscore to carol"),
    ):
        assert "INVITE sip:bob@ims.test" in page.text("//div/del")
        assert "History-Info" in page.text("//div/ins")
    assert "cdiv matched: Method INVITE" in page.text("//*[@id='why']")
    assert "skipped: it needs SessionCase" in page.text("//*[@id='why']")
    assert operator.open("/calls/latest?message=9999").status == 404


def test_the_buttons_ring_a_user_and_play_a_story(world, operator, alice):
    assert "echo → alice" in operator.post("/ring", {"user": "alice"}).text("//h1")
    alice.expect("INVITE").reply(486)
    assert "nobody" in operator.post("/ring", {"user": "nobody"}).alert
    story = operator.open("/").root.xpath("//form[@action='/story']/button/@value")[0]
    assert "playing" in operator.post("/story", {"name": story}).text()
    world.advance(10)
    page = operator.open("/story")
    assert "played" in page.text() and "demo-" in page.text("//h1")


@pytest.mark.settings({"lab.phones": False})
def test_without_built_in_phones_nothing_offers_to_ring(operator, alice):
    assert "Ring" not in operator.open("/").text() + operator.open("/subscribers/alice").text()


def test_a_subscriber_is_added_edited_and_removed(world, operator):
    page = operator.submit("/subscribers", {"user": "erin", "password": " pä&ss "})
    assert page.text("//h1") == "erin"
    world.phone("erin", password=" pä&ss ")
    assert operator.submit("/subscribers", {"user": "erin", "password": "x"}).status == 409

    account = "/subscribers/erin/account"
    before = world.store.subscribers.export_csv()
    assert "Saved" in operator.submit(account, {"number": ""}).text()
    assert world.store.subscribers.export_csv() == before
    keys = {"k": "11" * 16, "opc": "22" * 16}
    page = operator.submit(account, {"aliases": "e, 77", "ect.allowed": "false", **keys})
    assert "11" * 16 not in str(page.values("number"))
    erin = world.store.subscribers.login("erin")
    assert (erin.subscriber.aliases, erin.aka.k) == (("e", "77"), b"\x11" * 16)
    assert erin.subscriber.options == {"ect.allowed": False}
    operator.submit(account, {"ect.allowed": "", "no_aka": "on", "no_password": "on"})
    erin = world.store.subscribers.get("erin")
    assert erin.is_virtual and not erin.options

    page = operator.submit(account, {"number": "+12025550101"})
    assert "belongs to alice" in page.alert and page.values("number")["number"] == "+12025550101"
    assert "erin" not in operator.post("/subscribers/erin/remove").text("//main//li")


def test_a_file_is_imported_whole_or_not_at_all(operator):
    table = "user;password;number\r\nerin;é;+12025550105\r\n".encode("utf-16")
    assert "1 added, 0 updated" in operator.upload("/import", table).text()
    page = operator.upload("/import", b"user,number\nfrank,\ngail,x\n")
    assert page.alert.startswith("Line 3") and "frank" not in page.text()
    assert "Choose a file" in operator.post("/import").alert
    assert operator.open("/subscribers?q=0105").text("//main//li//b") == "erin"


def test_an_import_says_when_it_has_guessed_the_code_page(world, operator):
    table = "user,password\nerin,\u043f\u0430\u0440\u043e\u043b\u044c\n"
    for encoding, is_guessed in (("cp1251", True), ("utf-8", False)):
        data = table.encode(encoding)
        assert ("Windows-1252" in operator.upload("/import", data).text()) == is_guessed
        reply = answer(world, "POST", "/api/subscribers.csv", data)
        assert ("Windows-1252" in reply.text) == is_guessed


def test_identities_are_shared_from_either_side(operator):
    carol, sales = "/subscribers/carol/sharing", "/subscribers/sales/sharing"
    assert "sip:sales@ims.test" in operator.post(carol, {"identity": "sales"}).text()
    assert "sip:carol@ims.test" in operator.open(sales).text()
    operator.post(sales, {"user": "sip:carol@ims.test", "stop": "on"})
    assert "sip:sales@ims.test" not in operator.open(carol).text()
    assert "nobody" in operator.post(carol, {"user": "nobody"}).alert


@pytest.mark.parametrize(
    ("kind", "good", "bad"),
    [("simservs", 'active="true"', 'active="yes"'), ("ifc", "<Priority>10", "<Priority>ten")],
)
def test_an_editor_marks_the_wrong_line_and_keeps_the_text(operator, kind, good, bad):
    path = f"/subscribers/carol/{kind}"
    text = operator.open(path).values("text")["text"]
    page = operator.submit(path, {"text": text.replace(good, bad, 1)})
    line = text[: text.index(good)].count("\n") + 1
    assert page.alert.startswith(f"Line {line}:") and page.text("//div[@class='wrong']") == str(
        line
    )
    assert bad in page.values("text")["text"]

    changed = text.replace("UTF-8", "ISO-8859-1").replace(good, good + " ", 1) + "<!-- é -->"
    assert "<!-- é -->" in operator.submit(page, {"text": changed}).values("text")["text"]
    assert operator.submit(page, {"text": text}).status == 409


def test_the_call_log_marks_seen_and_unseen(world, operator, alice, bob):
    for _ in range(2):
        call = alice.calls(bob)
        bob.expect("INVITE").ring()
        alice.expect(180)
        call.cancel()
        world.drain()
    log = "/subscribers/bob/log"
    page = operator.open(log)
    assert "2 unseen" in page.text() and "from sip:alice@ims.test missed" in page.text()
    newest = page.root.xpath("//li//button/@value")[0]
    assert "1 unseen" in operator.post(log, {"seen": newest}).text()
    assert [entry.seen for entry in world.store.calllog.box("bob").newest(9)] == [True, False]
    assert "0 unseen" in operator.post(log, {"seen": "all"}).text()
    assert "1 unseen" in operator.post(log, {"unseen": newest}).text()


def refresh(world, operator, path, version="any"):
    return answer(world, "GET", path, headers=operator.cookie | {"X-Refresh": version}).status


def test_open_pages_are_rationed_together_but_a_person_never_waits(world, operator):
    assert [refresh(world, operator, path) for path in ("/", "/calls", "/")] == [200, 204, 204]
    assert operator.open("/calls").status == 200
    world.advance(60)
    assert refresh(world, operator, "/calls") == 200


def test_a_ladder_is_drawn_again_only_when_it_has_grown(world, operator, alice, bob):
    alice.calls(bob)
    invite = bob.expect("INVITE")
    version = operator.open("/calls/latest").root.body.get("data-version")
    assert refresh(world, operator, "/calls/latest", version) == 204
    invite.reply(486)
    alice.expect(486)
    world.advance(60)
    assert refresh(world, operator, "/calls/latest", version) == 200


def test_a_browser_that_reads_nothing_is_dropped(world, operator):
    connection = Connection(world.core.site).request("GET", "/", headers=operator.cookie)
    world.advance(CLIENT_DEADLINE - 1)
    assert not connection.is_closed
    world.advance(2)
    assert connection.is_closed
