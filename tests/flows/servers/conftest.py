import pytest

from tests.support.servers import INVITE, TERM, element, named


@pytest.fixture
def server(world):
    """It serves bob's incoming calls."""
    world.ifc("bob", named(5070, 55, INVITE, TERM))
    return element(world)
