import pytest

from tests.support.calllog import Server


@pytest.fixture
def server(tmp_path):
    server = Server(tmp_path / "imscore.db")
    yield server
    server.close()


@pytest.fixture
def alice(server):
    return server.client()


@pytest.fixture
def url(server, alice):
    """That of one missed call in alice's log."""
    server.log()
    return alice.urls()[0]


@pytest.fixture
def phone(server):
    return server.callback()
