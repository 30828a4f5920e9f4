"""curl against the real process."""

import subprocess

import pytest

from tests.support import needs
from tests.support.xcap import diversion, node, rule, simservs, url_of

pytestmark = pytest.mark.shared_core

CAROL = url_of("carol")


@pytest.fixture
def curl(core):
    def run(path, *options, login="carol:secret", body=None, scheme="http"):
        command = [needs.program("curl"), "-q", "-sS", "--noproxy", "*", "-g", "-w", "%{http_code}"]
        command += ["--digest", "-u", login, *options, core.url.replace("http", scheme) + path]
        if body is not None:
            command += ["-X", "PUT", "--data-binary", "@-"]
        output = subprocess.run(command, input=body, text=True, capture_output=True, check=True)
        return int(output.stdout[-3:]), output.stdout[:-3]

    return run


def test_a_document_and_its_nodes(curl):
    document = simservs(diversion(rule("r")), " " * 100_000)
    assert curl(CAROL, body=document) == (200, "")
    assert curl(CAROL) == (200, document)
    unescaped = f'{CAROL}/~~/simservs/communication-diversion/ruleset/rule[@id="new"]'
    assert curl(unescaped, body=rule("new")) == (201, "")
    escaped = node("simservs/communication-diversion/cp:ruleset/cp:rule[2]", CAROL)
    assert curl(escaped, login="carol@ims.test:secret") == (200, rule("new"))
    assert curl(escaped, "-X", "DELETE") == (200, "")
    assert curl(CAROL) == (200, document)


def test_refusals(curl):
    assert curl(CAROL, login="carol:wrong")[0] == 401
    assert curl(url_of("alice"))[0] == 403
    assert curl(CAROL, "-H", 'If-Match: "old"', body=simservs())[0] == 412
    assert curl(CAROL, body=" " * 2**21)[0] == 413


def test_https_on_the_same_port(core, curl, tmp_path):
    (tmp_path / "core.pem").write_bytes(core.http("GET", "/certificate.pem").body)
    secure = curl(CAROL, "--cacert", tmp_path / "core.pem", scheme="https")
    assert secure == (200, curl(CAROL)[1])
