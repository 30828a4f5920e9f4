"""The transferor's AS (4.5.2.4): what becomes of a REFER from the served user."""

from __future__ import annotations

from collections.abc import Sequence

from imscore.appserver import Call, Leg, Network
from imscore.profile.subscriber import Subscriber
from imscore.sip.values import reason
from imscore_ect.control import Control
from imscore_ect.notifier import Notifier
from imscore_ect.order import NoTransfer, Order, Refused, Unanswered, examine, same_party
from imscore_ect.refer import Refer
from imscore_ect.relayed import Relayed
from imscore_ect.settings import TransferSettings
from imscore_ect.target import Target


class Transferor:
    """The served user on one leg."""

    def __init__(
        self, network: Network, leg: Leg, calls: Sequence[Call], unanswered: Unanswered
    ) -> None:
        """`calls` are the call as the AS of each served user on the leg saw it, nearest first.

        There are several where a user acts as a shared identity. The transfer is then made under
        that identity, and needs the permission of both.
        """
        self._network, self._leg, self._call = network, leg, calls[-1]
        self._settings, self._unanswered = network.settings(TransferSettings), unanswered
        names = dict.fromkeys([leg.user, *(call.user.user for call in calls)])
        # Read anew: the operator may have changed their options since the call began.
        found = (network.subscriber(name) for name in names if name)
        self._users: list[Subscriber] = [user for user in found if user]

    def requested(self, refer: Refer) -> None:
        try:
            target = Target.of(refer.request)
            if target.method == "CANCEL":
                self._cancel(refer, target)
            else:
                self._transfer(refer, target)
        except Refused as refused:
            self.refuse(refer, refused)

    def refuse(self, refer: Refer, refused: Refused) -> None:
        if isinstance(refused, NoTransfer) and self._settings.other_refer == "proxy":
            self._call.note(f"{refused.why}, so the REFER is passed on", refused.clause)
        else:
            self._call.note(f"no transfer: {refused.why}", refused.clause)
            refer.respond(refer.request.response(refused.status, refused.why))

    def _transfer(self, refer: Refer, target: Target) -> None:
        network, leg = self._network, self._leg
        order = examine(
            network, self._call, self._users, leg, refer.request, target, self._unanswered
        )
        if any(each.watchers(Control) for each in (leg, *(order.consultation or ()))):
            raise Refused(491, "a transfer of this call is under way", "TS 24.629 4.5.2.4.1.2.2A")
        for earlier in leg.watchers(Relayed):
            earlier.stop()
        if order.consultation:
            leg.relate(order.consultation.transferor)
        if order.ringing:
            leg.relate(order.ringing.transferor)
            self._call.note("the consultation call still rings, so it is made anew", "RFC 3891 3")
            order.ringing.invite.cancel(reason(200, "Call transferred"))
        why = self._why_control(order)
        if why is None:
            Relayed(network, order, refer).start()
        else:
            request = refer.request
            refer.accept(
                lambda on: Control(network, order, Notifier(network, on, request)).start(why)
            )

    def _why_control(self, order: Order) -> str | None:
        """The reason for third-party call control, or None to relay the REFER."""
        mode = self._settings.mode
        if mode == "3pcc":
            return "ect.mode asks for it"
        if mode == "auto" and order.consultation:
            parties = order.transferee, order.consultation.target
            if not all(leg.device and leg.device.kind == "ims" for leg in parties):
                return "only ims devices can be relied on for Replaces"
        return None

    def _cancel(self, refer: Refer, target: Target) -> None:
        """4.5.2.1. The AS is in the path of the INVITE, so it cancels for any transferee."""
        network, leg = self._network, self._leg
        pending: list[Control | Relayed] = [*leg.watchers(Control)]
        pending += [each for each in leg.watchers(Relayed) if not each.uri.is_settled]
        for attempt in pending:
            order = attempt.order
            if order.transferor is leg and same_party(network, order.target.uri, target.uri):
                refer.accept(lambda on: Notifier(network, on, refer.request).report(200))
                self._call.note("the transferor cancels the transfer", "TS 24.629 4.5.2.1")
                attempt.cancel("The transferor has cancelled the transfer")
                return
        raise Refused(481, "no transfer to that target is under way", "TS 24.629 4.5.2.1")
