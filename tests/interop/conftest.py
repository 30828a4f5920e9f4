"""Real softphones and the real process, together in a private network namespace."""

from contextlib import ExitStack, closing, suppress
from itertools import count

import pytest

from imscore.lab.scripted import ScriptedPhone, Unexpected
from imscore.lab.stage import LiveStage
from tests.support import needs
from tests.support.namespace import private_network
from tests.support.process import CoreProcess
from tests.support.softphones.driver import TIMEOUT


@pytest.fixture(scope="module")
def namespace():
    """Whatever the module opens or starts from now on is cut off from every network."""
    with private_network():
        yield


@pytest.fixture(scope="module")
def module_core(namespace, tmp_path_factory, request):
    with _core(tmp_path_factory.mktemp("core"), request) as core:
        yield core


@pytest.fixture
def core(namespace, tmp_path, request):
    """The running core: the test's own, or the module's if that is marked `shared_core`."""
    with ExitStack() as running:
        if request.node.get_closest_marker("shared_core"):
            core = request.getfixturevalue("module_core")
        else:
            core = running.enter_context(_core(tmp_path / "core", request))
        logged_before = len(core.log)
        yield core
        print(core.log[logged_before:])


@pytest.fixture
def softphone(core, tmp_path):
    """`softphone(Baresip, "alice", "tcp")` is a registered phone with a tone of its own."""
    tones = count(500, 200)

    def start(kind, user, transport="udp", *, password="secret", register=True, **options):
        needs.program(kind.PROGRAM)
        options = {"domain": core.domain, "port": core.sip_port, "tone": next(tones), **options}
        domain, port = options.pop("domain"), options.pop("port")
        phone = kind(user, password, domain, port, transport, tmp_path, **options)
        running.enter_context(phone)
        if register:
            phone.wait_registered()
        return phone

    with ExitStack() as running:
        yield start


@pytest.fixture
def scripted(core):
    """`scripted("carol")` is a registered scripted phone."""

    def start(user, *, register=True, **options):
        phone = ScriptedPhone(stage, user, core.address, domain=core.domain, **options)
        phone.patience = TIMEOUT
        running.callback(_leave, phone)
        if register:
            phone.register()
        return phone

    with closing(LiveStage()) as stage, ExitStack() as running:
        yield start


def _core(folder, request):
    marker = request.node.get_closest_marker("settings")
    return CoreProcess(folder, settings=marker and marker.args[0])


def _leave(phone):
    """A shared core must not ring this phone in the next test."""
    phone.patience = 2  # the test may have stopped the core, or closed the phone
    if phone.registration.response:
        with suppress(Unexpected):
            phone.unregister()
    phone.close()


def pytest_configure(config):
    config.addinivalue_line("markers", "settings(values): settings for the core of this test")
    config.addinivalue_line("markers", "shared_core: one core serves all tests of the module")
