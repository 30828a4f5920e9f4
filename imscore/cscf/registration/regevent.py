"""The notifier of the reg event package (RFC 3680, RFC 6665 4.2, TS 24.229 5.4.2.1)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, cast

from imscore.appserver import Exchange, Registration, RegistrationKind
from imscore.cscf.edge.peers import flow_to, same_address
from imscore.cscf.refusal import Refusal
from imscore.cscf.registration.extensions import check_required
from imscore.cscf.registration.reginfo import MEDIA_TYPE, Reginfo
from imscore.sip import Request, Response, Uri, Value
from imscore.sip.grammar import number
from imscore.trace.record import S_CSCF

if TYPE_CHECKING:
    from imscore.cscf.dialog.leg import DialogLeg
    from imscore.cscf.edge.party import Party
    from imscore.cscf.element import Cscf
    from imscore.cscf.registration.devices import Binding
    from imscore.cscf.routing.link import Link
    from imscore.profile.subscriber import Subscriber
    from imscore.stack.timers import Timer

DEFAULT_EXPIRES = 3761
MAX_EXPIRES = 86400
#: To one user's registrations. Beyond it the one that was refreshed longest ago is ended.
MAX_SUBSCRIPTIONS = 64

_ACCEPTABLE = frozenset({MEDIA_TYPE, "application/*", "*/*"})
#: The responses to a NOTIFY that end its subscription (RFC 6665 4.2.2), and silence.
_FATAL = frozenset({404, 405, 408, 410, 416, *range(480, 486), 489, 501, 604})
_EVENTS = {
    RegistrationKind.DEREGISTERED: "unregistered",
    RegistrationKind.EXPIRED: "expired",
    RegistrationKind.DEACTIVATED: "deactivated",
}


class RegEvent:
    def __init__(self, core: Cscf) -> None:
        self.core = core
        self._by_user: dict[str, list[Subscription]] = {}
        core.delivery.event_servers["SUBSCRIBE", "reg"] = self._subscribe
        core.registrations.listeners.append(self._registration)
        core.store.subscribers.watch(lambda name: core.scheduler.run(self._user_changed, name))

    def add(self, subscription: Subscription) -> None:
        watching = self._by_user.setdefault(subscription.user.user, [])
        watching.append(subscription)
        if len(watching) > MAX_SUBSCRIPTIONS:
            watching[0].notify(end="rejected")

    def remove(self, subscription: Subscription) -> None:
        watching = self._by_user.get(subscription.user.user, [])
        if subscription in watching:
            watching.remove(subscription)
            if not watching:
                del self._by_user[subscription.user.user]

    def _subscribe(self, user: Subscriber, request: Request, link: Link) -> None:
        asserted = [each.uri for each in request.addresses("P-Asserted-Identity")]
        is_owner = any(map(user.owns, asserted))
        is_server_of = partial(self._is_server_of, asserted, link.session.origin)
        if not (is_owner or is_server_of(user)):
            why = "only the user and the servers in their iFC may watch their registrations"
            raise Refusal(403, why)
        seconds, event = _granted(request), _event(request)
        accepted = request.response(200).with_header("Expires", seconds)
        link.respond(accepted)
        leg = link.session.caller_leg(accepted.to.tag)
        if leg and leg.is_confirmed:
            who = "the user's own" if is_owner else "an application server's"
            leg.trace.note(S_CSCF, f"{who} subscription to {user.user}'s registrations", "RFC 3680")
            subscription = Subscription(self, user, leg, event, None if is_owner else is_server_of)
            self.core.scheduler.run(subscription.renew, seconds)
        elif leg:
            leg.close()  # a service has withheld the 200

    def _is_server_of(self, asserted: list[Uri], origin: Party | None, user: Subscriber) -> bool:
        """By its address or, if it has passed other servers, by the identity that it asserts."""
        core = self.core
        return any(
            server.bare in [each.bare for each in asserted]
            or (
                origin is not None
                and origin.trusted  # a server, which may be among the peers too
                and same_address(origin.flow, flow_to(core.endpoint, server))
            )
            for server in _servers(user)
            if core.home.service_name(server) is None
        )

    def _registration(self, event: Registration) -> None:
        name, why = event.user.user, _EVENTS.get(event.kind, "")
        for subscription in self._by_user.get(name, [])[:]:
            gone = cast("Sequence[Binding]", event.devices) if why else ()
            user = self.core.store.subscribers.get(name)
            if why and (user is None or user.is_virtual):  # registering again would not help
                why = "rejected"
            is_last = user is None or subscription.leg.device in gone
            subscription.notify(gone, why, end="noresource" if is_last else "")

    def _user_changed(self, name: str | None) -> None:
        for each in [name] if name else list(self._by_user):
            for subscription in self._by_user.get(each, [])[:]:
                user = self.core.store.subscribers.get(each)
                if user is None:
                    subscription.notify(end="noresource")
                else:
                    subscription.user_changed(user)


class Subscription:
    def __init__(
        self,
        notifier: RegEvent,
        user: Subscriber,
        leg: DialogLeg,
        event: Value,
        is_server_of: Callable[[Subscriber], bool] | None,
    ) -> None:
        """`is_server_of` tells whose server the subscriber is. The user's own has none."""
        self._notifier, self._core = notifier, notifier.core
        self.user, self.leg, self._event, self._is_server_of = user, leg, event, is_server_of
        self._version = 0
        self._expires_at = 0.0
        self._timer: Timer | None = None
        leg.notifier = self._requested

    def renew(self, seconds: int) -> None:
        """No seconds is a fetch, or the end."""
        self._forget()
        if not seconds:
            self.notify(end="timeout")
            return
        self._expires_at = self._core.scheduler.now() + seconds
        self._timer = self._core.scheduler.after(seconds, partial(self.notify, end="timeout"))
        self.leg.party.flow.keep(seconds)
        self._notifier.add(self)
        self.notify()

    def user_changed(self, user: Subscriber) -> None:
        before, self.user = self.user, user
        is_server_of = self._is_server_of
        if is_server_of and _servers(user) != _servers(before) and not is_server_of(user):
            self._send(b"", end="rejected")
        elif user.identities != before.identities:
            self.notify()

    def notify(self, gone: Sequence[Binding] = (), why: str = "", end: str = "") -> None:
        """Send the state. `end` is the reason for which this is the last time."""
        core, is_owner = self._core, self._is_server_of is None
        document = Reginfo(self.user, self._version, core.scheduler.now(), is_owner)
        self._version += 1
        self._send(document.written(core.registrations.of(self.user.user), gone, why), end)

    def _send(self, body: bytes, end: str) -> None:
        leg = self.leg
        if not leg.is_closed:
            if leg.device and leg.device.flow.alive:
                leg.party.flow = leg.device.flow
            left = round(self._expires_at - self._core.scheduler.now())
            state = f"terminated;reason={end}" if end else f"active;expires={left}"
            headers = {"Event": self._event, "Subscription-State": state}
            request = leg.request("NOTIFY").with_headers(headers)
            leg.send(request.with_body(MEDIA_TYPE, body) if body else request, self._responded)
        if end or leg.is_closed:
            self._close()

    def _requested(self, exchange: Exchange) -> None:
        request = exchange.request
        if request.method == "OPTIONS":
            exchange.respond(request.response(200))
            return
        if request.method != "SUBSCRIBE":
            why = "this dialog is a subscription to registrations"
            raise Refusal(405, why, {"Allow": "SUBSCRIBE, OPTIONS"})
        if _event(request) != self._event:
            raise Refusal(403, "a dialog cannot be shared with another subscription")
        seconds = _granted(request)
        exchange.respond(request.response(200).with_header("Expires", seconds))
        self.renew(seconds)

    def _responded(self, response: Response) -> None:
        if response.status in _FATAL:
            self._close()

    def _close(self) -> None:
        self._forget()
        self.leg.notifier = None
        self.leg.close()

    def _forget(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._notifier.remove(self)


def _servers(user: Subscriber) -> list[Uri]:
    return [criterion.server for criterion in user.criteria]


def _event(request: Request) -> Value:
    """What identifies the subscription within its dialog (RFC 6665 8.2.1)."""
    event = request.value("Event")
    if event is None or event.word.lower() != "reg":
        raise Refusal(489, "this dialog is a subscription to reg", {"Allow-Events": "reg"})
    return Value(event.word, tuple(each for each in event.params if each[0].lower() == "id"))


def _granted(request: Request) -> int:
    check_required(request)
    accepted = {Value.parse(item).word.lower() for item in request.values("Accept")}
    if "Accept" in request and not accepted & _ACCEPTABLE:
        raise Refusal(406, f"registrations are sent as {MEDIA_TYPE}", {"Accept": MEDIA_TYPE})
    asked = request.get("Expires")
    return DEFAULT_EXPIRES if asked is None else min(number(asked, "Expires"), MAX_EXPIRES)
