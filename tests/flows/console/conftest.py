import pytest

from tests.support.console import Operator


@pytest.fixture
def operator(world):
    return Operator(world)
