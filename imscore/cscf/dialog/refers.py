"""What a REFER inside a dialog must meet, whichever services are in the path."""

from __future__ import annotations

from typing import TYPE_CHECKING

from imscore.cscf.refusal import Refusal
from imscore.sip import Request

if TYPE_CHECKING:
    from imscore.cscf.dialog.leg import DialogLeg


def admitted(sender: DialogLeg, refer: Request) -> Request:
    """The REFER with its identities as the core writes them. Raises Refusal."""
    core, home = sender.core, sender.core.home
    if not sender.is_confirmed:
        raise Refusal(403, "a call can be transferred only once it is answered")
    if sender.is_emergency_caller:  # such a call has passed the caller's services by
        raise Refusal(403, "an emergency call cannot be transferred")  # TS 24.629 4.5.2.1
    if len(refer.values("Refer-To")) != 1:
        raise Refusal(400, "a REFER must have exactly one Refer-To")  # RFC 3515 2.4.2
    headers = refer.headers.copy()
    for name in headers.keys() & {"Refer-To", "Referred-By"}:
        home.rewrite(headers, name)
    refer = refer.rebuilt(headers, refer.body)
    # The user's services have lost such a call, but can still be asked.
    if sender.is_restored and sender.user and (user := core.store.subscribers.get(sender.user)):
        target = refer.addresses("Refer-To")[0].uri.without_headers()
        for service in core.services.of(user):
            if why := service.bars(user, target, refer):
                raise Refusal(403, f"the transfer is barred: {why}")
    return refer
