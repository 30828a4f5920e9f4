"""Whole calls on a fake clock. A test that fails prints its ladders."""

import pytest

from tests.support.network import Network
from tests.support.world import World, finish


@pytest.fixture
def make_world(request):
    """Makes `World`s on one network. The first has the values of the test's `settings` marks."""
    network, worlds = Network(), []
    request.node.worlds = worlds

    def make(settings=None, **how):
        marks = [] if worlds else reversed(list(request.node.iter_markers("settings")))
        marked = {name: value for mark in marks for name, value in mark.args[0].items()}
        worlds.append(World(marked | (settings or {}), network=network, **how))
        return worlds[-1]

    yield make
    while worlds:  # pytest keeps the node, which must not keep them
        worlds.pop(0).close()


@pytest.fixture
def world(make_world):
    return make_world()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    try:
        result = yield
        finish(*getattr(item, "worlds", ()))
    except BaseException:
        for world in getattr(item, "worlds", ()):
            print(world.ladders(), *world.errors, sep="\n")
        raise
    return result


def _registered(user):
    return pytest.fixture(name=user)(lambda world: world.phone(user))


alice, bob, carol, dave = map(_registered, ("alice", "bob", "carol", "dave"))
