"""Shorthand for the flows of call transfer."""

from imscore.sip import Request, sdp


def hear_each_other(one, other):
    """Whether two calls are up, and each sends its media to the other and takes the other's."""
    one.stage.wait(lambda: True, 0)
    return all(
        ours.state == "established"
        and ours.media.destination is not None
        and ours.media.destination[1] == theirs.media.port
        and sdp.direction(ours.remote_sdp) == "sendrecv"
        for ours, theirs in ((one, other), (other, one))
    )


def received(phone, method, call=None):
    """All requests of this method that the phone has had, read or not."""
    phone.stage.wait(lambda: True, 0)
    requests = (each for each in phone.log if isinstance(each.message, Request))
    return [each for each in requests if each.method == method and call in (None, each.call)]


def reports(phone):
    """The status in each NOTIFY that the phone has had."""
    return [int(notify.text.split()[1]) for notify in received(phone, "NOTIFY")]


def refers_outside(call, target, *, to=None, headers=None):
    """A REFER in a dialog of its own, to the Contact of the call's other party."""
    phone = call.phone
    own = {
        "Refer-To": f"<{phone.resolve(target)}>",
        "Target-Dialog": call.id.mirrored.as_target_dialog(),
        "Require": "tdialog",
    }
    return phone.opens("REFER", to or call.dialog.target, headers=own | (headers or {}))


def replacing(call, uri):
    """A Refer-To URI for the other party of this call."""
    return uri.with_header("Replaces", call.id.mirrored.as_replaces())


def rule(conditions, action):
    return (
        f'<cp:ruleset><cp:rule id="r"><cp:conditions>{conditions}</cp:conditions>'
        f"<cp:actions>{action}</cp:actions></cp:rule></cp:ruleset>"
    )


def barring(uri):
    named = f'<cp:identity><cp:one id="{uri}"/></cp:identity>'
    ruleset = rule(named, "<allow>false</allow>")
    name = "outgoing-communication-barring"
    return f'<{name} active="true">{ruleset}</{name}>'


def forwarding(uri, conditions="", options=""):
    ruleset = rule(conditions, f"<forward-to><target>{uri}</target>{options}</forward-to>")
    return f'<communication-diversion active="true">{ruleset}</communication-diversion>'
