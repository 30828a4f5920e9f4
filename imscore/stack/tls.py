"""TLS for both ends of a connection. What it needs is loaded and made only on first use."""

from __future__ import annotations

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from twisted.internet.protocol import Factory, Protocol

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
        from imscore.stack.contexts import Client

        return self._wrapped(inner, Client(self._trusted, host), is_client=True)

    def _wrapped(self, inner: Protocol, options: Any, is_client: bool) -> Protocol:
        from twisted.protocols.tls import TLSMemoryBIOFactory

        factory = TLSMemoryBIOFactory(options, is_client, Factory(), self._reactor)
        return factory.protocol(factory, inner)

    @cached_property
    def _server_options(self) -> Any:
        from imscore.stack.contexts import Server

        return Server(self.identity)

    @cached_property
    def _trusted(self) -> Any:
        from imscore.stack.certificate import read_certificates
        from imscore.stack.contexts import trusting

        file = self._settings.trust
        return trusting(read_certificates(file, "tls.trust") if file else [])
