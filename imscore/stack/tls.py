"""TLS for both ends of a connection. What it needs is loaded and made only on first use."""

from __future__ import annotations

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from twisted.internet.interfaces import IOpenSSLServerConnectionCreator
from twisted.internet.protocol import Factory, Protocol
from zope.interface import implementer

from imscore.settings import SettingError
from imscore.stack.settings import TlsSettings

if TYPE_CHECKING:
    from imscore.stack.certificate import Identity


class Tls:
    def __init__(self, reactor: Any, settings: TlsSettings, domain: str, database: str) -> None:
        """Raises SettingError if a file that the settings name is of no use."""
        self._reactor, self._settings = reactor, settings
        self.port = settings.port
        #: What a certificate of our own making must be good for.
        self.hosts = [domain, "localhost", "127.0.0.1", "::1"]
        self._file = None if database == ":memory:" else Path(f"{database}-tls.pem").absolute()
        if settings.certificate:
            _ = self._server_options
        if settings.trust:
            _ = self._trusted

    @cached_property
    def identity(self) -> Identity:
        from imscore.stack.certificate import own_identity, read_identity

        if self._settings.certificate:
            return read_identity(self._settings.certificate, self._settings.key)
        return own_identity(self._file, dict.fromkeys(self.hosts))

    def server(self, inner: Protocol) -> Protocol:
        return self._wrapped(inner, self._server_options, is_client=False)

    def client(self, inner: Protocol, host: str) -> Protocol:
        """The server's certificate must be trusted, and name the host."""
        from twisted.internet.ssl import optionsForClientTLS

        return self._wrapped(inner, optionsForClientTLS(host, self._trusted), is_client=True)

    def _wrapped(self, inner: Protocol, options: Any, is_client: bool) -> Protocol:
        from twisted.protocols.tls import TLSMemoryBIOFactory

        factory = TLSMemoryBIOFactory(options, is_client, Factory(), self._reactor)
        return factory.protocol(factory, inner)

    @cached_property
    def _server_options(self) -> Any:
        """Not Twisted's CertificateOptions, which fails every client whose ALPN it lacks."""
        from OpenSSL import SSL

        context = SSL.Context(SSL.TLS_SERVER_METHOD)
        context.set_min_proto_version(SSL.TLS1_2_VERSION)
        context.set_options(SSL.OP_NO_RENEGOTIATION | SSL.OP_CIPHER_SERVER_PREFERENCE)
        try:
            context.use_certificate(self.identity.chain[0])
            context.use_privatekey(self.identity.key)
            for issuer in self.identity.chain[1:]:
                context.add_extra_chain_cert(issuer)
        except SSL.Error as error:
            raise SettingError(f"tls.certificate is refused by OpenSSL: {error}") from None
        return _ServerOptions(context)

    @cached_property
    def _trusted(self) -> Any:
        """None stands for the system's authorities."""
        from OpenSSL.crypto import X509
        from twisted.internet.ssl import Certificate, trustRootFromCertificates

        from imscore.stack.certificate import read_certificates

        if not self._settings.trust:
            return None
        given = read_certificates(self._settings.trust, "tls.trust")
        return trustRootFromCertificates([Certificate(X509.from_cryptography(c)) for c in given])


@implementer(IOpenSSLServerConnectionCreator)
class _ServerOptions:
    def __init__(self, context: Any) -> None:
        self._context = context

    def serverConnectionForTLS(self, tlsProtocol: Any) -> Any:
        from OpenSSL import SSL

        return SSL.Connection(self._context)
