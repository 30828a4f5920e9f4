"""Real softphones and the real process, together in a private network namespace."""

from contextlib import ExitStack, closing
from itertools import count

import pytest

from imscore.lab.scripted import ScriptedPhone
from imscore.lab.stage import LiveStage
from tests.support import needs
from tests.support.namespace import private_network
from tests.support.process import CoreProcess


@pytest.fixture
def namespace():
    """Whatever the test and its later fixtures open or start is cut off from every network."""
    with private_network():
        yield


@pytest.fixture
def core(namespace, tmp_path, request):
    """The running core. `@pytest.mark.settings({"cw.timer": 30})` changes its settings."""
    marker = request.node.get_closest_marker("settings")
    with CoreProcess(tmp_path / "core", settings=marker and marker.args[0]) as core:
        yield core
        print(core.log)


@pytest.fixture
def softphone(core, tmp_path):
    """`softphone(Baresip, "alice", "tcp")` is a registered phone with a tone of its own."""
    tones = count(500, 200)

    def start(kind, user, transport="udp", *, password="secret", **options):
        needs.program(kind.PROGRAM)
        options = {"domain": core.domain, "tone": next(tones), "tone_seconds": 120, **options}
        phone = kind(
            user, password, options.pop("domain"), core.sip_port, transport, tmp_path, **options
        )
        running.enter_context(phone).wait_registered()
        return phone

    with ExitStack() as running:
        yield start


@pytest.fixture
def scripted(core):
    """`scripted("carol")` is a registered scripted phone."""

    def start(user, *, register=True, **options):
        phone = ScriptedPhone(stage, user, core.address, domain=core.domain, **options)
        if register:
            phone.register()
        return phone

    with closing(LiveStage()) as stage:
        yield start


def pytest_configure(config):
    config.addinivalue_line("markers", "settings(values): settings for the core of this test")
