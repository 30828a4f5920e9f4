"""Reading and making certificates. It loads cryptography, so it is imported only when needed."""

import os
from collections.abc import Collection
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat
from twisted.logger import Logger

from imscore.files import decode_text
from imscore.settings import MAX_FILE_SIZE, SettingError
from imscore.stack.addresses import literal

#: Apple's systems refuse a server's certificate that is valid for more than 825 days.
LIFETIME = timedelta(days=820)

_log = Logger(namespace="imscore")


class Identity(NamedTuple):
    key: Any
    #: Our own certificate first.
    chain: list[x509.Certificate]

    @property
    def public_pem(self) -> bytes:
        return b"".join(each.public_bytes(Encoding.PEM) for each in self.chain)


def read_certificates(file: str, name: str) -> list[x509.Certificate]:
    """`name` is the setting that names the file."""
    pem = _read(file, name)
    try:
        return x509.load_pem_x509_certificates(pem)
    except ValueError:
        raise SettingError(f"{name}: {file} holds no certificate in PEM form") from None


def read_identity(certificate_file: str, key_file: str = "") -> Identity:
    chain = read_certificates(certificate_file, "tls.certificate")
    file, name = (key_file, "tls.key") if key_file else (certificate_file, "tls.certificate")
    pem = _read(file, name)
    try:
        key = serialization.load_pem_private_key(pem, None)
    except TypeError:
        raise SettingError(f"{name}: the key in {file} must not have a passphrase") from None
    except (ValueError, UnsupportedAlgorithm):
        hint = "" if key_file else "; name the key's file in tls.key"
        raise SettingError(f"{name}: {file} holds no private key in PEM form{hint}") from None
    chain.sort(key=lambda each: each.public_key() != key.public_key())
    if chain[0].public_key() != key.public_key():
        raise SettingError(f"{name}: the key in {file} is not that of the certificate")
    return Identity(key, chain)


def own_identity(file: Path | None, hosts: Collection[str]) -> Identity:
    """The one kept in the file while it is good for these hosts; else a new one, kept there."""
    if file is None:
        return self_signed(hosts)
    with suppress(SettingError, x509.ExtensionNotFound):
        kept = read_identity(str(file))
        names = kept.chain[0].extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        is_current = kept.chain[0].not_valid_after_utc > datetime.now(UTC)
        if is_current and set(names).issuperset(_names(hosts)):
            return kept
    made = self_signed(hosts)
    secret = made.key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    try:
        with open(file, "wb", opener=lambda path, flags: os.open(path, flags, 0o600)) as stream:
            stream.write(made.public_pem + secret)
    except OSError as error:
        _log.warn("the certificate cannot be kept in {file}: {why}", file=file, why=error.strerror)
    _log.info("made a self-signed TLS certificate for {hosts}", hosts=", ".join(hosts))
    return made


def self_signed(hosts: Collection[str]) -> Identity:
    """It is no authority's: whoever trusts it trusts it for these hosts alone."""
    key, yesterday = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC) - timedelta(days=1)
    serial = x509.random_serial_number()
    # Verifiers look an issuer up by its name, so two cores must not share one.
    name = x509.Name.from_rfc4514_string(f"CN=imscore {serial % (1 << 32):08x}")
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), serial)
        .not_valid_before(yesterday)
        .not_valid_after(yesterday + LIFETIME)
        .add_extension(x509.SubjectAlternativeName(_names(hosts)), critical=False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(x509.ExtendedKeyUsage([x509.OID_SERVER_AUTH]), critical=False)
        .sign(key, hashes.SHA256())
    )
    return Identity(key, [certificate])


def _names(hosts: Collection[str]) -> list[x509.GeneralName]:
    return [x509.IPAddress(ip) if (ip := literal(host)) else x509.DNSName(host) for host in hosts]


def _read(file: str, name: str) -> bytes:
    try:
        with open(os.path.expanduser(file), "rb") as stream:
            return decode_text(stream.read(MAX_FILE_SIZE)).encode()
    except OSError as error:
        raise SettingError(f"{name}: {file} cannot be read: {error.strerror}") from None
    except ValueError:
        raise SettingError(f"{name}: {file} is not text in PEM form") from None
