"""Who a request is from, by SIP digest or IMS-AKA (RFC 3261 22, TS 24.229 5.4.1.2)."""

from collections import Counter
from collections.abc import Callable
from math import ceil

from imscore.cscf.edge.aka import AkaChallenger
from imscore.cscf.refusal import refusal
from imscore.cscf.scheduler import Scheduler
from imscore.cscf.settings import AuthSettings
from imscore.profile.subscriber import Subscriber
from imscore.sip import Request, Response, Uri, aka
from imscore.sip.digest import ALGORITHMS, Challenger, Verdict, parse_digest
from imscore.sip.throttle import Throttle
from imscore.stack import Flow
from imscore.store import Store
from imscore.store.subscribers import Login

#: Slowed attempts for one login from one address and port. Without a limit they would all wait
#: side by side, and be no slower. The real user has another port, and so is never refused.
MAX_WAITING = 4

#: Gets the user who proved themselves, or else the challenge or refusal to send.
Judged = Callable[[Subscriber | Response], None]


class Authenticator:
    def __init__(self, store: Store, scheduler: Scheduler, settings: AuthSettings) -> None:
        self._subscribers, self._scheduler = store.subscribers, scheduler
        self._challenger = Challenger(
            store.domain, scheduler.now, settings.algorithms, settings.nonce_lifetime
        )
        self._aka = AkaChallenger(store, scheduler.now, settings.nonce_lifetime)
        self._throttle = Throttle(scheduler.now)
        self._waiting: Counter[tuple[str, Flow]] = Counter()

    def authenticate(self, request: Request, flow: Flow, then: Judged) -> None:
        """`then` is called at once, or a little later after repeated wrong passwords."""

        def judge() -> None:
            try:
                verdict = self._judge(request, flow.host, fields)
            except Exception as error:
                verdict = refusal(request, error)
            then(verdict)

        def waited() -> None:
            self._waiting[name, flow] -= 1
            if not self._waiting[name, flow]:
                del self._waiting[name, flow]
            judge()

        fields = self._credentials(request)
        name = fields.get("username", "")
        delay = self._throttle.delay(name, flow.host) if fields.get("response") else 0
        if not delay:
            judge()
        elif self._waiting[name, flow] < MAX_WAITING:
            self._waiting[name, flow] += 1
            self._scheduler.after(delay, waited)
        else:
            refused = request.response(503, "too many wrong passwords; try one at a time")
            then(refused.with_header("Retry-After", ceil(delay)))

    def has_used_aka(self, request: Request) -> bool:
        """Of a request that has passed."""
        return bool(aka.is_nonce(self._credentials(request).get("nonce", "")))

    def _credentials(self, request: Request) -> dict[str, str]:
        header = "Authorization" if request.method == "REGISTER" else "Proxy-Authorization"
        offered = map(parse_digest, request.lines(header))
        return next((f for f in offered if f.get("realm") == self._challenger.realm), {})

    def _judge(self, request: Request, host: str, fields: dict[str, str]) -> Subscriber | Response:
        name = fields.get("username", "")
        login = self._subscribers.login(name) if name else None
        if login and login.aka and aka.is_nonce(fields.get("nonce", "")):
            verdict = self._aka.verify(login, fields, request)
            if verdict is Verdict.STALE:
                return self._challenge(request, login)
        elif fields.get("response") and not (login and login.aka and not login.secrets):
            secrets = login.secrets if login else {}
            verdict = self._challenger.verify(fields, secrets, request.method, request.body)
            if verdict is Verdict.STALE:
                return self._challenge(request, stale=True)
        elif fields.get("response") and fields.get("nonce"):
            return request.response(403, "this user has no password and logs in with AKA")
        else:
            return self._challenge(request, self._sim_in(request, fields, login))
        self._throttle.record(name, host, passed=verdict is Verdict.ACCEPTED)
        if login and verdict is Verdict.ACCEPTED:
            return login.subscriber
        secret = "AKA response" if aka.is_nonce(fields.get("nonce", "")) else "password"
        return request.response(403, f"the user name or the {secret} is wrong")

    def _sim_in(
        self, request: Request, fields: dict[str, str], named: Login | None
    ) -> Login | None:
        """Whom to challenge with AKA, if anybody. Softphones fail if it is so much as offered.

        An IMS client names its private identity before it is asked (TS 24.229 5.1.1.2.2).
        """
        if named:
            asks_for_password = fields.get("algorithm", "").upper() in ALGORITHMS
            return named if named.aka and not (named.secrets and asks_for_password) else None
        claimed = (request.to if request.method == "REGISTER" else request.from_).uri
        login = self._login_of(claimed)
        if login and login.aka and (not login.secrets or "Security-Client" in request.headers):
            return login
        return None

    def _login_of(self, claimed: Uri) -> Login | None:
        """Only the kind of challenge depends on it, so the host may be any name of the core."""
        at_home = claimed._replace(host=self._challenger.realm, port=None)
        user = self._subscribers.find(at_home if claimed.is_sip else claimed)
        return self._subscribers.login(user.private_identity if user else claimed.username)

    def _challenge(
        self, request: Request, sim: Login | None = None, stale: bool = False
    ) -> Response:
        challenges = [self._aka.challenge(sim)] if sim else self._challenger.challenges(stale)
        if request.method == "REGISTER":
            return request.response(401).with_header("WWW-Authenticate", *challenges)
        why = "this address is not registered, so the caller must log in"
        return request.response(407, why).with_header("Proxy-Authenticate", *challenges)
