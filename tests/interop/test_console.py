"""The console in headless Chromium, and `imscore trace`, against the real process."""

import http.server
import signal
import subprocess
import threading

import pytest

from tests.support import needs, tshark
from tests.support.process import IMSCORE, until
from tests.support.softphones import Baresip

needs.module("playwright")
from playwright.sync_api import expect, sync_playwright  # noqa: E402

pytestmark = pytest.mark.shared_core
expect.set_options(timeout=30_000)

MARKUP = "<img src=x onerror=alert(1)><script>alert(2)</script>"


@pytest.fixture(scope="module")
def chromium(namespace):
    path = needs.program("chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path)
        yield browser
        browser.close()


@pytest.fixture
def page(chromium, core):
    """Signed in. A script's error, a dialog, a blocked or a foreign resource fails the test."""
    context = chromium.new_context(base_url=core.url, viewport={"width": 1280, "height": 720})
    page, faults = context.new_page(), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on("console", lambda line: "Content Security" in line.text and faults.append(line.text))
    page.on("request", lambda r: r.url.startswith("http://127.0.0.1:") or faults.append(r.url))
    page.goto(f"/?token={core.token}")
    yield page
    context.close()
    assert not faults


@pytest.fixture
def bobs_settings(core):
    before = core.api("GET", "/api/subscribers/bob/simservs")
    yield
    core.api("PUT", "/api/subscribers/bob/simservs", before)


def test_forwarding_from_the_form_to_the_capture(page, softphone, bobs_settings, tmp_path):
    assert "token" not in page.url
    page.get_by_role("link", name="Subscribers").click()
    page.get_by_role("link", name="bob").click()
    page.get_by_label("Always, forward to").fill("carol")
    page.get_by_role("button", name="Save").click()
    expect(page.get_by_text("Saved.")).to_be_visible()

    page.goto("/calls/latest")
    page.evaluate("window.isTheSamePage = true")
    alice, carol = softphone(Baresip, "alice"), softphone(Baresip, "carol")
    alice.connects(carol, dialling="sip:bob@ims.test")
    ladder = page.get_by_label("Ladder")
    expect(ladder).to_contain_text("call-diversion-unconditional matches")
    expect(ladder).to_contain_text("TS 24.604")
    expect(ladder).not_to_contain_text("BYE")

    ladder.get_by_label("INVITE from cdiv to S-CSCF").click()
    added = page.locator(".lines ins")
    expect(added.first).to_contain_text("INVITE sip:carol@ims.test;cause=302")
    alice.hangup()
    expect(ladder.get_by_label("BYE from P-CSCF to carol")).to_be_attached()
    expect(page.locator("h1")).to_contain_text("200")
    assert page.evaluate("window.isTheSamePage")

    page.keyboard.press("ArrowDown")  # the focus has outlived the growing
    expect(page.locator(".message")).to_contain_text("S-CSCF → P-CSCF")
    page.keyboard.press("Escape")
    page.get_by_text("bob terminating").click()
    expect(page.get_by_text("cdiv matched: Method INVITE").locator("visible=true")).to_have_count(1)

    with page.expect_download() as download:
        page.get_by_role("link", name="pcap").click()
    download.value.save_as(capture := tmp_path / "call.pcap")
    packets = tshark.decode(
        capture.read_bytes(), "sip.Method", "sip.Status-Code", "sip.History-Info"
    )
    assert {"INVITE", "181", "200", "ACK", "BYE"} <= {method or code for method, code, _ in packets}
    assert any("cause=302" in history for method, _, history in packets if method == "INVITE")
    assert not tshark.decode(capture.read_bytes(), "frame.number", where="!sip || _ws.malformed")

    sngrep = [needs.program("sngrep"), "-F", "-N", "-q", "-I", capture, "-O", "found.pcap"]
    subprocess.run(sngrep, cwd=tmp_path, check=True, timeout=30, stdin=subprocess.DEVNULL)
    assert (tmp_path / "found.pcap").read_bytes().count(b"\r\nCall-ID:") == len(packets)


def test_markup_stays_text_on_every_page_and_each_fits_a_phone(page, core, scripted):
    alice, bob = scripted("alice", name=MARKUP, register=False), scripted("bob")
    alice.register(headers={"User-Agent": MARKUP})
    alice.calls(bob)
    bob.expect("INVITE").reply(480, headers={"Warning": f'399 bob "{MARKUP}"'})
    alice.expect(480)
    expect(page.locator("#devices")).to_contain_text(MARKUP)  # by way of the script
    expect(page.locator("#calls")).to_contain_text(MARKUP)
    assert page.locator("main img, main script").count() == 0

    rule = MARKUP.replace("<", "&lt;")
    path = "/api/subscribers/dave/simservs"
    document = (
        core.api("GET", path).decode().replace("call-diversion-busy", f"&lt;/textarea>{rule}")
    )
    core.api(
        "PUT", path, document.replace("<busy/>", f"<busy/><!--</textarea>{MARKUP}--><anonymous/>")
    )
    showing = [
        *("/", "/calls", "/calls/latest", "/calls/latest?detail=all&message=0"),
        *("/subscribers/dave", "/subscribers/dave/simservs", f"/calls/{MARKUP[:28]}"),
    ]
    others = [
        *(f"/subscribers/bob/{tab}" for tab in ("log", "sharing", "account", "ifc")),
        *(f'/{listing}?q=">{MARKUP}' for listing in ("calls", "subscribers")),
    ]
    page.set_viewport_size({"width": 360, "height": 740})
    for path in showing + others:
        page.goto(path)
        assert page.locator("main img, main script").count() == 0, path
        assert path in others or MARKUP[:28] in page.locator("main").text_content(), path
        assert page.evaluate("document.documentElement.scrollWidth") <= 360, path


def test_the_list_is_live_and_searched_while_typing(page, scripted):
    alice = scripted("alice")
    page.goto("/calls")
    page.get_by_label("Search the calls").fill("ghost")
    expect(page.get_by_text("Nothing matches")).to_be_visible()
    for name in ("ghost1", "other", "ghost2"):
        alice.calls(name)
        alice.expect(404)
        if name != "other":
            expect(page.locator(".calls li").first).to_contain_text(name)
    expect(page.locator(".calls li b")).to_have_text(["alice → ghost2", "alice → ghost1"])


def test_a_page_on_another_port_changes_nothing(page, core):
    """The browser sends the cookie along: to it, another port is the same site."""

    class Elsewhere(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Type", "text/html")
            self.end_headers()
            action = f"{core.url}/subscribers/dave/remove"
            self.wfile.write(f'<form method="post" action="{action}"><button>Win'.encode())

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Elsewhere) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        page.goto(f"http://127.0.0.1:{server.server_port}/")
        page.get_by_role("button").click()
        expect(page.get_by_role("alert")).to_contain_text("another origin")
        server.shutdown()
    assert core.api("GET", "/api/subscribers/dave")


def test_signing_out_and_in_by_keyboard(page, core):
    page.get_by_role("button", name="Sign out").press("Enter")
    expect(page.get_by_label("Admin token")).to_be_focused()
    page.keyboard.type(f"{core.token}\n")
    expect(page.get_by_text("Connect a phone", exact=True)).to_be_visible()


def test_the_trace_command_prints_the_ladder_and_follows_calls(core, scripted, tmp_path):
    alice, bob = scripted("alice"), scripted("bob")
    output = tmp_path / "output"
    with output.open("w") as file:
        command = [*IMSCORE, "--db", core.db, "trace", "--follow"]
        following = subprocess.Popen(command, env=core.environment, stdout=file, stderr=file)
    try:
        until(lambda: "Waiting" in output.read_text(), "the command to start")
        ours, _ = alice.connects(bob)
        until(lambda: "ACK" in output.read_text(), "the call's start")
        ours.hang_up()
        bob.expect("BYE")
        until(lambda: "has ended: answered by bob" in output.read_text(), "the call's end")
        following.send_signal(signal.SIGINT)
        assert following.wait(30) == 0
    finally:
        following.kill()
    until(lambda: b"(BYE)" in core.api("GET", "/api/calls/latest/text"), "the last response")
    whole = core.cli("trace").stdout
    assert whole.encode() == core.api("GET", "/api/calls/latest/text")
    assert output.read_text().count("ACK") == whole.count("ACK") == 4

    id = whole.split()[0]
    assert core.cli("trace", "--follow", id).stdout.startswith(f"\n{whole}")
    assert core.cli("trace", "--list").stdout.splitlines()[-1].split()[0] == id[1:]
    core.cli("trace", "--pcap", "call.pcap", "--inner")
    assert ("192.0.2.1",) in tshark.decode((core.folder / "call.pcap").read_bytes(), "ip.src")
    assert "no call 9999" in core.cli("trace", "9999", check=False).stderr
