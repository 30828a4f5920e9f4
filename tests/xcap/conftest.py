from contextlib import closing

import pytest

from tests.support.xcap import Server


@pytest.fixture
def server():
    with closing(Server()) as server:
        yield server


@pytest.fixture
def carol(server):
    return server.client()
