"""What bounds the time that one user's iFC can take over a request."""

import pytest

from imscore.profile.ifc import parse_criteria
from imscore.profile.xml import XmlError
from tests.support.world import criterion


def criteria(count):
    return f"<ServiceProfile>{criterion('sip:as.example') * count}</ServiceProfile>"


def triggers(count):
    return criterion("sip:as.example", 1, *["<Method>INVITE</Method>"] * count)


def pattern(length):
    return criterion("sip:as.example", 1, f"<RequestURI>a{{{length}}}b{{100}}</RequestURI>")


@pytest.mark.parametrize(
    ("make", "allowed", "refused", "why"),
    [
        (criteria, 100, 101, "100 criteria at most"),
        (triggers, 100, 101, "100 triggers at most"),
        (pattern, 850, 950, "more than 1000 steps"),
    ],
)
def test_a_profile_beyond_a_limit_is_refused_with_its_line(make, allowed, refused, why):
    assert parse_criteria(make(allowed).encode())
    with pytest.raises(XmlError, match=f"^line 2: .*{why}"):
        parse_criteria(b"\n" + make(refused).encode())
