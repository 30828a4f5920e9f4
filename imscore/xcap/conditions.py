"""Entity tags and conditional requests. All nodes of a document share one tag (RFC 4825 8.5)."""

from hashlib import blake2s

from twisted.web.iweb import IRequest

from imscore.web import HttpError, header_of


def etag_of(document: bytes) -> str:
    return f'"{blake2s(document, digest_size=12).hexdigest()}"'


def is_cached(request: IRequest, document: bytes | None) -> bool:
    """Whether If-None-Match names the document as it is."""
    return _names(header_of(request, "If-None-Match").replace("W/", ""), document)


def require_match(request: IRequest, document: bytes | None) -> None:
    wanted = header_of(request, "If-Match")
    if wanted and not _names(wanted, document):
        raise HttpError(412, "If-Match does not name the document as it is now; GET it again.")


def _names(header: str, document: bytes | None) -> bool:
    tags = {tag.strip().strip('"') for tag in header.split(",")}
    return document is not None and not tags.isdisjoint({"*", etag_of(document).strip('"')})
