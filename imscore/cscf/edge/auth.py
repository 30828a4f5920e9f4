"""Who a request is from, by SIP digest (RFC 3261 22, TS 24.229 5.4.1.2)."""

from collections.abc import Callable

from imscore.cscf.scheduler import Scheduler
from imscore.cscf.settings import AuthSettings
from imscore.profile.subscriber import Subscriber
from imscore.sip import Request, Response
from imscore.sip.digest import Challenger, Verdict, parse_digest
from imscore.sip.throttle import Throttle
from imscore.store import Store

#: Gets the user who proved themselves, or else the challenge or refusal to send.
Judged = Callable[[Subscriber | Response], None]


class Authenticator:
    def __init__(self, store: Store, scheduler: Scheduler, settings: AuthSettings) -> None:
        self._store, self._scheduler = store, scheduler
        self._challenger = Challenger(
            store.domain, scheduler.now, settings.algorithms, settings.nonce_lifetime
        )
        self._throttle = Throttle(scheduler.now)

    def authenticate(self, request: Request, host: str, then: Judged) -> None:
        """`then` is called at once, or a little later after repeated wrong passwords."""
        header = "Authorization" if request.method == "REGISTER" else "Proxy-Authorization"
        offered = map(parse_digest, request.lines(header))
        fields = next((f for f in offered if f.get("realm") == self._challenger.realm), {})
        if not fields.get("response"):  # IMS clients name themselves with an empty response
            then(self._challenge(request))
        elif delay := self._throttle.delay(fields.get("username", ""), host):
            self._scheduler.after(delay, lambda: then(self._judge(request, host, fields)))
        else:
            then(self._judge(request, host, fields))

    def _judge(self, request: Request, host: str, fields: dict[str, str]) -> Subscriber | Response:
        name = fields.get("username", "")
        login = self._store.subscribers.login(name)
        secrets = login.secrets if login else {}
        verdict = self._challenger.verify(fields, secrets, request.method, request.body)
        if verdict is Verdict.STALE:
            return self._challenge(request, stale=True)
        self._throttle.record(name, host, passed=verdict is Verdict.ACCEPTED)
        if login and verdict is Verdict.ACCEPTED:
            return login.subscriber
        return request.response(403, "the user name or the password is wrong")

    def _challenge(self, request: Request, stale: bool = False) -> Response:
        challenges = self._challenger.challenges(stale)
        if request.method == "REGISTER":
            return request.response(401).with_header("WWW-Authenticate", *challenges)
        why = "this address is not registered, so the caller must log in"
        return request.response(407, why).with_header("Proxy-Authenticate", *challenges)
