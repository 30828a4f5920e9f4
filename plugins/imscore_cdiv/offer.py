"""One call to a served user, from its arrival to its diversion (TS 24.604 4.5.2.6)."""

from __future__ import annotations

from dataclasses import replace

from imscore.appserver import Branch, Call, Device, Exchange, Follower, Network, Role
from imscore.profile.policy import Situation, asserted_identities, diversions
from imscore.sip import Address, Request, Response, SipSyntaxError, Uri
from imscore.sip.values import reason
from imscore_cdiv import history, transfer
from imscore_cdiv.early import EarlyDialogs, gated
from imscore_cdiv.exemptions import exemption
from imscore_cdiv.history import Retargeting
from imscore_cdiv.indication import Indications
from imscore_cdiv.rules import CONDITION_OF, Kind, Options, Reveal, Ruleset
from imscore_cdiv.settings import DEFLECTION, DiversionSettings, deflection_options
from imscore_cdiv.targets import is_blocked, is_listed, read_target


class Offer(Follower):
    """The call has two branches at most: to the served user, and to the diverted-to user.

    Both are pending only while the served user is retained (`cdiv.keep_ringing`).
    """

    _served: Branch | None = None
    _diverted: Branch | None = None
    _retargeting: Retargeting | None = None
    #: The diverted-to side's 181s, while the served user is retained; otherwise None.
    _held: list[Response] | None = None
    _is_exempt = False
    _is_alerted = False
    _pending_devices = 0
    #: A device's no-answer indication, which another device's failure may outrank.
    _no_answer: Response | None = None
    #: The status that ends the caller's early dialogs with the served user.
    _ending = 408
    _has_diverted = False

    def __init__(self, call: Call, network: Network, indications: Indications) -> None:
        self.call, self._network, self._indications = call, network, indications
        self._rules = call.user.simservs.read(Ruleset)
        self._early = EarlyDialogs(call.request)
        self._history = call.request.history_info if "History-Info" in call.request else []

    @property
    def _settings(self) -> DiversionSettings:
        return self._network.settings(DiversionSettings)

    def start(self) -> None:
        call = self.call
        call.follow(self)
        if why := exemption(call, self._network):
            self._is_exempt = True
            call.note(*why)
        # An identity that cannot register is logged in if any of those who share it is.
        elif self._rules.has_targets and self._apply_rules(
            registered=call.registered or call.user.is_virtual
        ):
            return
        self._served = call.forward()

    # What happens at the served user

    def device(self, device: Device, request: Request) -> Request:
        self._pending_devices += 1
        if self._history and device.kind == "softphone":
            adapted = history.with_diversion_header(request)
            if "Diversion" in adapted:
                self.call.note("adapted for a softphone: a Diversion header says who diverted")
            return adapted
        return request

    def device_failed(self, device: Device, response: Response) -> None:
        """A deflection is the user's decision, so it does not wait for their other devices."""
        self._pending_devices -= 1
        if _is_no_answer(response):
            self._no_answer = response
        elif response.status == 302 and self._pending_devices and self._may_divert:
            self._deflect(response, is_last=False)

    def response(self, branch: Branch, response: Response) -> Response | None:
        if branch is not self._served:
            return self._from_diverted_to(response)
        status = response.status
        if status < 200:
            self._early.saw(response)
            if status == 180 and not self._is_alerted:
                self._alerted()
        elif status < 300:
            self._withdraw(reason(200, "Call completed elsewhere"))
        elif self._held is not None:
            self._commit()
            return None
        elif self._may_divert and self._failed(branch, response):
            return None
        # Of a shared identity's call, the History-Info is that identity's to return.
        if self._history and "Additional-Identity" not in self.call.request:
            return self._with_history(response)
        return response

    @property
    def _may_divert(self) -> bool:
        call = self.call
        if self._is_exempt or self._diverted or call.is_cancelled:
            return False
        # After another server's diversion the responses are not the served user's.
        return self._has_diverted or call.diverted_to is None

    def _alerted(self) -> None:
        self._is_alerted = True
        if Kind.NO_REPLY in self._rules.kinds and self._may_divert:
            rule = self._rules.choose(self._situation("no-answer"), lambda text: None)
            seconds = (rule and rule.timer) or self._rules.timer or self._settings.no_reply_timer
            self.call.note(f"the no reply timer starts: {seconds} s", "TS 24.604 4.5.2.6.3")
            self.call.after(seconds, self._not_answered)

    def _not_answered(self) -> None:
        if self._may_divert:
            self._ending = 408
            self._apply_rules("no-answer")

    def _failed(self, branch: Branch, response: Response) -> bool:
        """Whether the failure was dealt with, and so must not reach the caller."""
        call, status = self.call, response.status
        if status == 302:
            return self._deflect(response, is_last=True)
        kind = self._indicated(branch, response)
        if kind not in self._rules.kinds and self._no_answer and status < 600:
            kind, response, status = Kind.NO_REPLY, self._no_answer, self._no_answer.status
        if kind is None or kind not in self._rules.kinds:
            return False
        if kind is Kind.NOT_LOGGED_IN:
            return self._apply_rules(registered=False)
        if status == 603:
            call.note("adapted for a softphone: its 603 counts as busy")
        self._ending = status
        # Busy as the network determines it is no response from the served user.
        is_theirs = kind is not Kind.BUSY or not call.refused_by
        return self._apply_rules(CONDITION_OF[kind], response if is_theirs else None)

    def _indicated(self, branch: Branch, response: Response) -> Kind | None:
        """The service that a failure calls for (4.5.2.6.3, 4.5.2.6.6)."""
        status = response.status
        if status == 603:
            device = self._network.device(response)
            return Kind.BUSY if device and device.kind == "softphone" else None
        if status in (486, 600):
            return Kind.BUSY
        if _is_no_answer(response):
            return Kind.NO_REPLY
        if branch.early_tags:
            return None
        if status == 480 and self.call.user.is_virtual:
            return Kind.NOT_LOGGED_IN
        return Kind.NOT_REACHABLE if status in (408, 500, 503) else None

    def _with_history(self, response: Response) -> Response:
        """As the server of a diverted-to user (4.5.2.7)."""
        network, judged = self._network, response
        if "none" not in response.privacy and network.wants_privacy(self.call.user, Role.CALLEE):
            judged = response.with_privacy("id")
        entries = history.returned(judged, self._history, network.domain)
        return response.with_list("History-Info", entries)

    # Deciding. Each of these returns whether the call was diverted or rejected.

    def _situation(self, event: str | None, registered: bool | None = None) -> Situation:
        call = self.call
        party = asserted_identities(call.request)
        for name in self._settings.identity_headers:
            party += [address.uri for address in call.request.addresses(name)]
        situation = Situation.of(self._network, call.user, call.request, party)
        is_registered = call.registered if registered is None else registered
        return replace(situation, event=event, registered=is_registered)

    def _apply_rules(
        self,
        event: str | None = None,
        cause: Response | None = None,
        registered: bool | None = None,
    ) -> bool:
        call = self.call
        situation = self._situation(event, registered)
        chosen = self._rules.choose(situation, lambda text: call.note(text, "TS 24.604 4.9.1"))
        if chosen is None:
            return False
        call.note(f"rule {chosen.rule.id} matches: forward to {chosen.target}", "TS 24.604 4.9.1")
        return self._divert(chosen.kind, chosen.target or "", chosen.options, cause)

    def _deflect(self, response: Response, is_last: bool) -> bool:
        call = self.call
        if not call.user.option(DEFLECTION):
            call.note("the user has no deflection, so the 302 is for the caller", "TS 24.604 4.5.1")
            return False
        kind = Kind.DEFLECTION_DURING_ALERTING if self._is_alerted else Kind.DEFLECTION_IMMEDIATE
        options = deflection_options(call.user)
        contact = _preferred_contact(response)
        if contact and "history" in (contact.header("Privacy") or "").lower():
            options = options._replace(target_to_caller=Reveal.NO)
        self._ending = 302
        if self._divert(kind, str(contact or ""), options, response):
            return True
        if is_last:  # passed on, the 302 would send the caller where the user may not
            call.reject(480, "the call cannot be deflected")
        return is_last

    def _divert(self, kind: Kind, address: str, options: Options, cause: Response | None) -> bool:
        call, network, settings = self.call, self._network, self._settings
        target = read_target(network, address)
        if target is None or is_blocked(network, target):
            why = "is blocked" if target else "is no SIP or tel URI"
            call.note(f"not diverted: the target {address[:80]!r} {why}", "TS 24.604 4.5.1a")
            return False
        retargeting = Retargeting(network, call, target, kind, options, cause)
        request = retargeting.request()
        if barred := network.bars(call.user, target, request):
            call.note(f"not diverted: {barred}", "TS 24.604 4.6.9")
            return False
        if self._is_beyond_limit(target):
            return self._at_limit(kind)
        call.note(f"diverted to {target}: {kind}, cause {kind.value}", "TS 24.604 4.5.2.6.3")
        self._retargeting, self._has_diverted = retargeting, True
        if settings.keep_ringing and self._served and self._served.status < 200:
            call.note("the served user rings on until the target is alerted", "TS 24.604 4.5.2.6.3")
            self._held = []
        else:
            self._commit()
        self._diverted = call.forward(request)
        return True

    def _is_beyond_limit(self, target: Uri) -> bool:
        network, settings = self._network, self._settings
        if len(diversions(self._history)) < settings.max_diversions:
            return False
        voicemail = settings.voicemail_targets
        # A voicemail that forwards is not the end of the chain that the exception is meant for.
        if is_listed(network, target, voicemail) and not is_listed(
            network, self.call.identity, voicemail
        ):
            self.call.note("voicemail may be reached beyond the limit", "TS 24.604 4.5.2.6.1")
            return False
        return True

    def _at_limit(self, kind: Kind) -> bool:
        call, settings = self.call, self._settings
        rejects = settings.at_limit == "reject"
        outcome = "the call is rejected" if rejects else "the call stays with the served user"
        text = f"the limit of {settings.max_diversions} diversions is reached: {outcome}"
        call.note(text, "TS 24.604 4.5.2.6.1")
        if rejects:
            self._release_served_user()
            call.reject(486 if kind is Kind.BUSY else 480, "Too many diversions appeared")
        return rejects

    # Diverting

    def _release_served_user(self) -> None:
        if self._served:
            self._served.abandon(reason(self._ending))

    def _commit(self) -> None:
        """The call has left the served user for good: tell those who are to know."""
        call, retargeting = self.call, self._retargeting
        assert retargeting
        held, self._held = self._held or [], None
        if call.is_cancelled:
            return
        self._release_served_user()
        if retargeting.hides_callee:
            call.hide_callee()
        if retargeting.options.notify_caller:
            tag = self._early.take_for_gating()
            notification = retargeting.notification(tag)
            call.respond(gated(notification) if tag else notification)
        for response in held:
            call.respond(response)
        if retargeting.options.notify_served_user and call.registered:
            self._indications.diverted(call, retargeting.kind, retargeting.target)

    def _withdraw(self, why: str | None = None) -> None:
        """The call stays with the served user after all."""
        if self._diverted:
            self._diverted.abandon(why)
            self._diverted = self._retargeting = self._held = None

    def _from_diverted_to(self, response: Response) -> Response | None:
        assert self._retargeting
        status, response = response.status, self._retargeting.response(response)
        if self._held is not None:
            if status >= 300:
                text = f"the target has failed with {status}, so the served user rings on"
                self.call.note(text, "TS 24.604 table 4.3.1.2")
                self._withdraw()
                return None
            if status in (181, 199):  # nobody is alerted yet
                self._held.append(response)
                return None
            self._commit()
        if 180 <= status < 190 and "P-Early-Media" not in response:
            for each in self._early.close(self._ending):
                self.call.respond(each)
        return response

    def in_dialog(self, exchange: Exchange) -> None:
        if self._diverted and exchange.request.method == "REFER" and exchange.at_sender:
            transfer.stay_in_path(self.call, exchange)


def _is_no_answer(response: Response) -> bool:
    try:
        return response.status == 480 and response.has_reason("Q.850", 19)
    except SipSyntaxError:
        return False


def _preferred_contact(redirection: Response) -> Uri | None:
    def preference(contact: Address) -> float:
        return float(contact.param("q") or 1)

    try:
        return max(redirection.addresses("Contact"), key=preference).uri
    except ValueError:  # there is none, or it cannot be read
        return None
