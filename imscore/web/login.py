"""HTTP digest login (RFC 7616) with a subscriber's SIP credentials."""

from collections.abc import Sequence
from typing import NamedTuple, NoReturn
from urllib.parse import unquote_to_bytes

from twisted.internet.interfaces import IReactorTime
from twisted.internet.task import deferLater
from twisted.logger import Logger
from twisted.web.iweb import IRequest

from imscore.profile.subscriber import Subscriber
from imscore.sip.digest import Challenger, Verdict, algorithm_of, expected_response, parse_digest
from imscore.sip.grammar import SipSyntaxError, quote
from imscore.sip.throttle import Throttle
from imscore.store import Store
from imscore.web.messages import HttpError, body_of, header_of
from imscore.web.site import origin_form

_log = Logger()


class Login(NamedTuple):
    """A request's accepted credentials, and the HA1 that they proved."""

    subscriber: Subscriber
    fields: dict[str, str]
    secret: str
    next_nonce: str

    def acknowledge(self, request: IRequest, body: bytes) -> bytes:
        """Set Authentication-Info (RFC 7616 3.5) for a response with this body; return the body."""
        fields, info = self.fields, f"nextnonce={quote(self.next_nonce)}"
        if fields.get("qop") in ("auth", "auth-int"):
            sent = b"" if request.method == b"HEAD" else body
            proof = expected_response(fields, self.secret, "", sent)
            info += f', qop={fields["qop"]}, rspauth="{proof}"'
            info += (
                f", cnonce={quote(fields.get('cnonce', ''))}, nc={int(fields['nc'][:16], 16):08x}"
            )
        request.setHeader("Authentication-Info", info)
        return body


class Logins:
    """Tells who sent a request. Only a password counts, never a header that claims an identity."""

    def __init__(
        self, reactor: IReactorTime, store: Store, algorithms: Sequence[str] = ("MD5",)
    ) -> None:
        self._reactor, self._store = reactor, store
        self._challenger = Challenger(
            store.domain, reactor.seconds, algorithms, qop="auth,auth-int"
        )
        self._throttle = Throttle(reactor.seconds)

    async def require(self, request: IRequest) -> Subscriber:
        """The subscriber whose password the request proves. Raises HttpError otherwise."""
        return (await self.log_in(request)).subscriber

    async def log_in(self, request: IRequest, enclosing: bytes | None = None) -> Login:
        """`enclosing` is a URL that the credentials may name in place of the request's."""
        try:
            fields = parse_digest(header_of(request, "Authorization"))
        except SipSyntaxError:
            raise HttpError(400, "The Authorization header is malformed.") from None
        if not fields:
            self._challenge(request, "Log in with HTTP digest: curl --digest -u USER:PASSWORD.")
        if _comparable(fields.get("uri", "").encode()) not in map(
            _comparable, (request.uri, enclosing or request.uri)
        ):
            raise HttpError(400, "The uri in the Authorization header is not this request's.")

        name, host = fields.get("username", ""), getattr(request.getClientAddress(), "host", "")
        if delay := self._throttle.delay(name, host):
            await deferLater(self._reactor, delay)
        self._store.refresh()
        login = self._store.subscribers.login(name)
        secrets = login.secrets if login else {}
        verdict = self._challenger.verify(
            fields, secrets, request.method.decode(), body_of(request)
        )
        if verdict is Verdict.STALE:
            self._challenge(request, "The nonce is expired or already used.", stale=True)
        self._throttle.record(name, host, passed=verdict is Verdict.ACCEPTED)
        if login is None or verdict is Verdict.WRONG:
            # An unknown name is not logged: it may be a password typed into the wrong field.
            who = login.subscriber.user if login else "an unknown user"
            _log.info("HTTP login of {who} from {host} refused", who=who, host=host)
            self._challenge(request, "The user name or the password is wrong.")
        next_nonce = parse_digest(self._challenger.challenges()[0])["nonce"]
        return Login(login.subscriber, fields, secrets[algorithm_of(fields)], next_nonce)

    def _challenge(self, request: IRequest, why: str, stale: bool = False) -> NoReturn:
        challenges = self._challenger.challenges(stale)
        request.responseHeaders.setRawHeaders("WWW-Authenticate", challenges)
        raise HttpError(401, why)


def _comparable(target: bytes) -> list[bytes]:
    """Clients differ from their own request line in escaping and in a final slash."""
    parts = origin_form(target).partition(b"?")[::2]
    return [unquote_to_bytes(part).rstrip(b"/") for part in parts]
