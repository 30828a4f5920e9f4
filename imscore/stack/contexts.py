"""OpenSSL's settings for each end of a connection. Imported only when TLS is used.

Twisted's own options do not serve: its server fails every client whose ALPN it lacks, and its
client takes a trusted certificate with a malformed name for that of any host.
"""

from typing import Any

from cryptography import x509
from OpenSSL import SSL, crypto
from service_identity import CertificateError, VerificationError
from service_identity.cryptography import verify_certificate_hostname, verify_certificate_ip_address
from twisted.internet.interfaces import (
    IOpenSSLClientConnectionCreator,
    IOpenSSLServerConnectionCreator,
)
from zope.interface import implementer

from imscore.settings import SettingError
from imscore.stack.addresses import literal
from imscore.stack.certificate import Identity


@implementer(IOpenSSLServerConnectionCreator)
class Server:
    def __init__(self, identity: Identity) -> None:
        self._context = context = _context()
        try:
            context.use_certificate(identity.chain[0])
            context.use_privatekey(identity.key)
            for issuer in identity.chain[1:]:
                context.add_extra_chain_cert(issuer)
        except SSL.Error as error:
            raise SettingError(f"tls.certificate is refused by OpenSSL: {error}") from None

    def serverConnectionForTLS(self, tlsProtocol: Any) -> SSL.Connection:
        return SSL.Connection(self._context)


@implementer(IOpenSSLClientConnectionCreator)
class Client:
    """The server's certificate must be trusted, and name the host."""

    def __init__(self, trusting: SSL.Context, host: str) -> None:
        self._context, self._host = trusting, host

    def clientConnectionForTLS(self, tlsProtocol: Any) -> SSL.Connection:
        connection = SSL.Connection(self._context)
        connection.set_verify(SSL.VERIFY_PEER, self._verify)
        if not literal(self._host):
            connection.set_tlsext_host_name(self._host.encode())
        return connection

    def _verify(self, _: object, shown: crypto.X509, error: int, depth: int, ok: int) -> bool:
        check = (
            verify_certificate_ip_address if literal(self._host) else verify_certificate_hostname
        )
        try:
            if depth == 0:
                check(shown.to_cryptography(), self._host.strip("[]"))
        except (CertificateError, VerificationError, ValueError):
            return False
        return bool(ok)


def trusting(certificates: list[x509.Certificate]) -> SSL.Context:
    """Without certificates, the system's authorities."""
    context = _context()
    store = context.get_cert_store()
    assert store
    store.set_flags(crypto.X509StoreFlags.PARTIAL_CHAIN)  # a server's own certificate will do
    for certificate in certificates:
        store.add_cert(crypto.X509.from_cryptography(certificate))
    if not certificates:
        context.set_default_verify_paths()
    return context


def _context() -> SSL.Context:
    context = SSL.Context(SSL.TLS_METHOD)
    context.set_min_proto_version(SSL.TLS1_2_VERSION)
    context.set_options(SSL.OP_NO_RENEGOTIATION | SSL.OP_CIPHER_SERVER_PREFERENCE)
    return context
