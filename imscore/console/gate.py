"""Who is the operator: whoever shows the admin token, or the cookie that it was traded for."""

import hmac

from twisted.web.iweb import IRequest

from imscore.web import HttpError, header_of

_READING = (b"GET", b"HEAD")


class Gate:
    def __init__(self, token: str, secret: bytes) -> None:
        self._token = token.encode(errors="surrogateescape")
        # Browsers send a cookie to every port of a host: it must not be the token itself,
        # and each core needs a name of its own.
        self._pass = hmac.new(secret, b"console " + self._token, "sha256").hexdigest().encode()
        self._cookie = b"imscore-" + hmac.new(secret, b"cookie", "sha256").hexdigest()[:8].encode()

    def require(self, request: IRequest, *, is_page: bool) -> None:
        """Raise HttpError unless the operator sent this. Only pages know `?token=` and cookies
        that change something."""
        scheme, _, given = (request.getHeader(b"Authorization") or b"").partition(b" ")
        is_reading = request.method in _READING
        if scheme.lower() == b"bearer":
            self._check(request, given.strip())
        elif is_page and is_reading and b"token" in request.args:
            self._check(request, request.args[b"token"][0].strip())
            self._set_cookie(request, self._pass)
        elif not (is_page or is_reading) or not self._has_cookie(request):
            self._challenge(
                request,
                "This needs the admin token, as `Authorization: Bearer TOKEN`. "
                "`imscore token` prints it.",
            )
        elif not (is_reading or header_of(request, "Origin")):
            raise HttpError(403, "A form must come with its Origin header.")
        if not is_reading and _is_foreign(request):
            raise HttpError(403, "A request from another origin changes nothing.")

    def sign_out(self, request: IRequest) -> None:
        self._set_cookie(request, b"; Max-Age=0")

    def _set_cookie(self, request: IRequest, value: bytes) -> None:
        cookie = b"%s=%s; Path=/; HttpOnly; SameSite=Strict" % (self._cookie, value)
        request.setHeader(b"Set-Cookie", cookie)

    def _has_cookie(self, request: IRequest) -> bool:
        return hmac.compare_digest(request.getCookie(self._cookie) or b"", self._pass)

    def _check(self, request: IRequest, given: bytes) -> None:
        if not (given and hmac.compare_digest(given, self._token)):
            self._challenge(request, "That is not this core's admin token.")

    def _challenge(self, request: IRequest, why: str) -> None:
        request.setHeader("WWW-Authenticate", 'Bearer realm="imscore"')
        raise HttpError(401, why)


def _is_foreign(request: IRequest) -> bool:
    """Another port of the same host is another origin, though SameSite lets its cookies pass."""
    if site := header_of(request, "Sec-Fetch-Site"):  # right even where a proxy rewrites Host
        return site != "same-origin"
    origin, host = (header_of(request, name).lower() for name in ("Origin", "Host"))
    return origin not in ("", f"http://{host}", f"https://{host}")
