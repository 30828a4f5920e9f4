"""The ECT session identifier URI, which keeps the AS in the path of the transferred call."""

from __future__ import annotations

from imscore.appserver import Branch, Call, Exchange, Follower, Leg, Network
from imscore.sip import Address, Request, Response
from imscore.sip.values import reason
from imscore_ect.order import Order, same_party
from imscore_ect.settings import TransferSettings
from imscore_ect.target import Target


class SessionUri:
    """Stands for a transfer target: for one transferee, for one INVITE, for a short time."""

    def __init__(
        self,
        network: Network,
        call: Call,
        transferee: Leg,
        target: Target,
        order: Order | None = None,
    ) -> None:
        """Without an order, the transferor is somebody else's served user (4.6.10)."""
        self._network, self._transferee = network, transferee
        self._target, self._order = target, order
        self._own = call.own_uri(self._invoked, network.settings(TransferSettings).uri_lifetime)
        self._branch: Branch | None = None
        self._is_cancelled = False

    def put_into(self, refer: Request) -> Request:
        return refer.with_header("Refer-To", Address(self._own.uri))

    def revoke(self) -> None:
        self._own.revoke()

    @property
    def is_settled(self) -> bool:
        return self._is_cancelled or (self._branch is not None and self._branch.status >= 200)

    def cancel(self, why: str) -> None:
        """The transferee gets 487, and reports that to the transferor."""
        self._is_cancelled = True
        if self._branch:
            self._branch.cancel(reason(487, why))

    def _invoked(self, call: Call) -> None:
        """4.5.2.4.2.1 and 4.6.10.3"""
        if call.request.method != "INVITE" or not self._is_from_transferee(call):
            call.reject(403, "this URI is only for the transferee's INVITE")
            return
        self.revoke()
        if self._is_cancelled:
            call.reject(487, "the transferor has cancelled the transfer")
            return
        target = self._target
        clause = "TS 24.629 4.5.2.4.2.1" if self._order else "TS 24.629 4.6.10.3"
        call.note(f"the session identifier URI stands for {target.uri}", clause)
        call.follow(Transferred(call, self._network))
        self._branch = call.forward(self._for_target(call.request))
        if target.expires is not None:
            call.after(target.expires, lambda: self.cancel("The transfer has expired"))

    def _for_target(self, invite: Request) -> Request:
        target, order = self._target, self._order
        invite = invite.with_uri(target.uri).with_header("To", Address(target.uri))
        if target.expires is not None:
            invite = invite.with_header("Expires", target.expires)
        replaces = target.replaces
        if order and order.consultation:
            # If the transferor has hung up on the target already, that is called anew.
            consulted = order.consultation.target
            replaces = consulted.id if consulted.in_call else None
        if replaces:
            invite = invite.with_header("Replaces", replaces.as_replaces())
            if not invite.lists("Require", "replaces"):
                invite = invite.with_list("Require", [*invite.values("Require"), "replaces"])
        if order:
            invite = order.caller.kept_private(order.referrer.named_in(self._network, invite))
        return invite

    def _is_from_transferee(self, call: Call) -> bool:
        network, leg, caller = self._network, self._transferee, call.caller
        if user := leg.user and network.subscriber(leg.user):
            # Under a shared identity, only their list of calls tells that it is them.
            calling = (each.call_id for each in network.calls(user) if each.outgoing)
            return bool(caller and user.owns(caller)) or call.request.call_id in calling
        if caller and leg.asserted:
            return any(same_party(network, caller, uri) for uri in leg.asserted)
        # Another network that asserts nothing: all we can tell is that it is no user of ours.
        return caller is None or network.subscriber(caller) is None


class Transferred(Follower):
    """A call that the served user has transferred, and which may be transferred again (4.6.10)."""

    def __init__(self, call: Call, network: Network) -> None:
        super().__init__(call)
        self._network = network
        self._uri: SessionUri | None = None

    def in_dialog(self, exchange: Exchange) -> None:
        refer, transferee = exchange.request, exchange.sender.peer
        if refer.method != "REFER" or transferee is None:
            return
        target = Target.of(refer)
        if target.method != "INVITE":
            return
        if self._uri:
            self._uri.revoke()
        uri = self._uri = SessionUri(self._network, self.call, transferee, target)

        def responded(response: Response) -> Response:
            if response.status >= 300:
                uri.revoke()
            return response

        text = f"transferred again: {self.call.user.user}'s AS stays in the path"
        self.call.note(text, "TS 24.629 4.6.10.2")
        exchange.request = uri.put_into(refer)
        exchange.on_response(responded)
