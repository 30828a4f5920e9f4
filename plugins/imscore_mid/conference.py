"""The conference factory URI of a call under a shared identity (TS 24.174 4.6.8.2)."""

from imscore.appserver import Call
from imscore.profile.identity import identity_key
from imscore.sip import Request, Uri


class Factories:
    def __init__(self, domain: str, configured: str) -> None:
        self._domain = domain
        self._default = _default_of(domain)
        self._own = Uri.parse(configured) if configured else self._default

    def for_identity(self, call: Call, request: Request, home_domain: str) -> Request:
        """At the user's server: our factory becomes the default one of the identity's network."""
        if self._names(request, self._own) or self._names(request, self._default):
            return _retargeted(call, request, _default_of(home_domain), "TS 24.174 4.6.8.2.2")
        return request

    def for_this_network(self, call: Call, request: Request) -> Request:
        """At the identity's server: the default factory becomes ours."""
        if self._names(request, self._default):
            return _retargeted(call, request, self._own, "TS 24.174 4.6.8.2.3")
        return request

    def _names(self, request: Request, factory: Uri) -> bool:
        called, wanted = (identity_key(uri, self._domain) for uri in (request.uri, factory))
        return request.method == "INVITE" and called == wanted


def _default_of(domain: str) -> Uri:
    """The default conference factory URI for MMTel of TS 23.003."""
    return Uri("sip", "mmtel", f"conf-factory.{domain}")


def _retargeted(call: Call, request: Request, factory: Uri, clause: str) -> Request:
    if request.uri == factory:
        return request
    call.note(f"the conference factory becomes {factory}", clause)
    return request.with_uri(factory)
