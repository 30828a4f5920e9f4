"""As in annex A, B (bob) is in a call with A (alice), and may consult C (carol)."""

import pytest


@pytest.fixture
def first(alice, bob):
    return alice.connects(bob)


@pytest.fixture
def consultation(first, bob, carol):
    return bob.connects(carol)
