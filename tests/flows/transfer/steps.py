"""What tests of third-party call control assert of each dialog."""

from imscore.sip import sdp


def origins(call):
    """The o= line of each description that the phone was sent in this call."""
    bodies = (sdp.sdp_of(each.message) for each in call.phone.log if each.call is call)
    return [sdp.origin(body) for body in bodies if body]


def assert_one_session(call):
    """RFC 3264 8"""
    seen = origins(call)
    assert len({origin._replace(version=0) for origin in seen}) == 1
    versions = [origin.version for origin in seen]
    assert sorted(set(versions)) == list(range(versions[0], versions[-1] + 1))
