"""A call while it is offered to the served user."""

from collections.abc import Sequence

from imscore.appserver import Branch, Call, Device, Follower, Leg, Network
from imscore.sip import Request, Response, SipSyntaxError
from imscore.sip.values import reason
from imscore_cw.coding import has_notification, with_indication, with_notification
from imscore_cw.settings import NOTIFY_CALLER

CLAUSE = "TS 24.615 4.5.5.2"
BUSY = "the called user is busy"


class Offer(Follower):
    """It waits if the network finds the user approaching NDUB, or if their phone says so."""

    is_network_based = False
    #: The devices that ring; none stands for all.
    devices: Sequence[Device] = ()
    _is_indicated = False
    _is_waiting = False

    def __init__(self, call: Call, network: Network, timer: int) -> None:
        self.call, self._network, self._timer = call, network, timer

    def device(self, device: Device, request: Request) -> Request | None:
        if not self.is_network_based:
            return request
        note, name = self.call.note, device.user_agent or "a device"
        if self.devices and device not in self.devices:
            note(f"{name} has no call, so it does not ring", "TS 24.174 4.6.5")
            return None
        if device.kind == "softphone":
            note(f"adapted: {name} is a softphone, so it gets no CW indication body", CLAUSE)
            return request
        try:
            request = with_indication(request)
        except SipSyntaxError as error:
            note(f"the CW indication cannot be added: {error}", CLAUSE)
        else:
            self._is_indicated = True
        return request

    def response(self, branch: Branch, response: Response) -> Response | None:
        call = self.call
        if response.status == 180 and (self.is_network_based or has_notification(response)):
            if call.diverted_to:  # the phone that rings may be another user's
                return response
            if not self._is_waiting:
                self._begin_waiting(branch, branch.leg(response))
            return with_notification(response)
        if response.status == 415 and self._is_indicated and not call.diverted_to:
            call.note("the phone does not take the CW indication, so the user is busy", CLAUSE)
            return call.request.response(486, BUSY)
        return response

    def _begin_waiting(self, branch: Branch, ringing: Leg | None) -> None:
        call, self._is_waiting = self.call, True
        if not self.is_network_based:
            call.note("the phone says that the call is waiting", CLAUSE)
        elif call.user.option(NOTIFY_CALLER):
            call.after(0, lambda: self._notify_caller(ringing and ringing.peer))
        if self._timer:
            call.after(self._timer, lambda: self._expired(branch))

    def _notify_caller(self, calling: Leg | None) -> None:
        """The 180 has paired the legs, which tells who calls even under a shared identity."""
        user = self._network.subscriber(calling.user) if calling and calling.user else None
        if caller := user.uri if user else self.call.caller:
            self.call.note("the caller is told by MESSAGE", "TS 24.615 4.3.1")
            # It names nobody: the call may have been diverted to a user who is to stay hidden.
            self.call.tell(caller, "Your call is waiting: the other party is in another call.")

    def _expired(self, branch: Branch) -> None:
        call = self.call
        if call.diverted_to:  # which has ended the waiting (4.6.8.3)
            return
        call.note(f"T(AS-CW) has expired after {self._timer} s", CLAUSE)
        branch.abandon(reason(408))
        unanswered = call.request.response(480, "the waiting call was not answered")
        call.respond(unanswered.with_header("Reason", reason(19, protocol="Q.850")))
