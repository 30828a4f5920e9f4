import pytest

from imscore.lab.scripted import ScriptedPhone
from imscore.lab.stage import SimulatedStage
from tests.support.network import Network


@pytest.fixture
def network():
    return Network()


@pytest.fixture(params=["udp", "tcp"])
def pair(request, network):
    """Two phones, each of which is the other's server."""
    stage, options = SimulatedStage(network), {"transport": request.param}
    alice = ScriptedPhone(stage, "alice", ("127.0.0.1", 5002), port=5001, **options)
    bob = ScriptedPhone(stage, "bob", ("127.0.0.1", 5001), port=5002, **options)
    yield alice, bob
    alice.close()
    bob.close()
    network.settle()
    assert not network.getDelayedCalls()
