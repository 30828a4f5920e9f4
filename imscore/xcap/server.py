"""From a URL to a node of a document, and what each method does to it (RFC 4825 8)."""

import codecs
import re
from dataclasses import dataclass
from typing import NamedTuple
from urllib.parse import unquote

from klein import Klein
from lxml.builder import ElementMaker
from twisted.web.iweb import IRequest

from imscore.appserver.documents import Documents, serialize
from imscore.profile.simservs import Invalid
from imscore.profile.subscriber import Subscriber
from imscore.profile.xml import XmlError
from imscore.settings import Section, SettingError, setting
from imscore.sip import SipSyntaxError, Uri
from imscore.store import Store
from imscore.web import HttpError, Logins, Mounts, body_of, media_type_of, reply, segments_of
from imscore.xcap.conditions import etag_of, is_cached, require_match
from imscore.xcap.lists import Duplicate
from imscore.xcap.nodes import Document, attribute_value, namespace_bindings
from imscore.xcap.selector import BadSelector, Selector, UnboundPrefix
from imscore.xcap.usages import (
    CapabilitiesUsage,
    ResourceListsUsage,
    SimservsUsage,
    Usage,
    WritableUsage,
)

_ELEMENT, _ATTRIBUTE = "application/xcap-el+xml", "application/xcap-att+xml"
_NAMESPACES, _ERROR = "application/xcap-ns+xml", "application/xcap-error+xml"
_XCAP_ERROR = "urn:ietf:params:xml:ns:xcap-error"
#: What curl says of a body when it was not told what to say.
_CURL_DEFAULT = "application/x-www-form-urlencoded"
#: What else is on the HTTP port, which a root of the same name would hide.
_OTHER_PATHS = (
    "api", "healthz", "metrics", "nms", "notificationchannel", "sip", "certificate.pem",
    "static", "calls", "subscribers", "import", "deregister", "ring", "story", "sign-out",
)  # fmt: skip
_TEL_PASSWORD = re.compile(r"\A(tel:[^:;]*+):[^;]*+", re.I)
_ENCODING = re.compile(rb"""\s*+<\?xml[^>]*?\sencoding\s*+=\s*+["']([^"']*+)""")


@dataclass(frozen=True)
class XcapSettings(Section):
    section = "xcap"
    root: str = setting(
        "/xcap-root",
        "The path before the AUID, as handsets have it. /xcap-root and no path at all always work.",
    )
    list_all_services: bool = setting(
        False,
        "Serve the privacy, barring and waiting elements that a document lacks, set so that they "
        "change no call. A handset's menu offers only the services that it finds.",
    )

    def __post_init__(self) -> None:
        if not re.fullmatch(r"/?(?:[\w.-]++/?)*+", self.root, re.ASCII):
            raise SettingError(f"xcap.root must be a path such as /ut/xcap, not {self.root!r}")
        if self.root.strip("/").partition("/")[0] in _OTHER_PATHS:
            raise SettingError(f"xcap.root cannot be {self.root}: something else is served there")


class _Resource(NamedTuple):
    usage: Usage
    user: Subscriber
    name: str
    selector: Selector | None

    def load(self) -> bytes | None:
        return self.usage.load(self.user, self.name)

    def computed(self) -> bytes | None:
        return self.usage.computed(self.user, self.selector) if self.selector else None

    def is_in(self, data: bytes | None) -> bool:
        return data is not None and (not self.selector or self.selector.exists(Document(data).root))

    @property
    def media_type(self) -> str:
        if self.selector is None:
            return self.usage.media_type
        if self.selector.namespaces:
            return _NAMESPACES
        return _ATTRIBUTE if self.selector.attribute else _ELEMENT


class Xcap:
    app = Klein()

    def __init__(
        self, store: Store, documents: Documents, logins: Logins, settings: XcapSettings
    ) -> None:
        self._store, self._logins = store, logins
        usages: list[Usage] = [
            SimservsUsage(documents, settings.list_all_services),
            ResourceListsUsage(store),
        ]
        self._usages = {usage.auid: usage for usage in [*usages, CapabilitiesUsage(usages)]}
        roots = (settings.root.strip("/"), "xcap-root")
        self._roots = [root.split("/") for root in roots if root]
        first = [*(root[0] for root in self._roots), *self._usages]
        self.mounts: Mounts = dict.fromkeys(first, self.app.resource())

    @app.route("/", branch=True)
    async def _serve(self, request: IRequest) -> bytes:
        request.setHeader("Cache-Control", "no-cache")
        usage, path = self._usage(segments_of(request))
        login = await self._logins.log_in(request, _parent_element(request))
        return login.acknowledge(request, self._answer(request, usage, login.subscriber, path))

    def _answer(self, request: IRequest, usage: Usage, user: Subscriber, path: list[str]) -> bytes:
        try:
            resource = self._resource(request, usage, user, path)
            if request.method in (b"GET", b"HEAD"):
                return _get(request, resource)
            writable = _writable(request, resource)
            with self._store.transaction():
                change = _put if request.method == b"PUT" else _delete
                status, data = change(request, writable, resource)
        except XmlError as error:
            return _conflict(request, Invalid("not-well-formed", str(error)))
        except Invalid as invalid:
            return _conflict(request, invalid)
        if data is not None:
            request.setHeader("ETag", etag_of(data))
        return reply(request, status)

    def _usage(self, segments: list[str]) -> tuple[Usage, list[str]]:
        """The application usage, and the segments after its AUID."""
        for root in (*self._roots, []):
            auid, *rest = segments[len(root) :] or [""]
            if segments[: len(root)] == root and auid in self._usages:
                return self._usages[auid], rest
        raise HttpError(404, f"After the XCAP root comes one of: {', '.join(self._usages)}.")

    def _resource(
        self, request: IRequest, usage: Usage, user: Subscriber, segments: list[str]
    ) -> _Resource:
        at = segments.index("~~") if "~~" in segments else len(segments)
        path, steps = segments[:at], segments[at + 1 :]
        depth = 2 if usage.tree == "users" else 1
        name = "/".join(path[depth:]).removesuffix("/")
        home = f"users/{user.uri}" if usage.tree == "users" else usage.tree
        hint = f"Try {usage.auid}/{home}/{usage.usual_name}."
        if path[:1] != [usage.tree] or not name:
            raise HttpError(404, f"This is not the path of a document. {hint}")
        if usage.tree == "users":
            self._authorize(user, path[1], getattr(request.getHost(), "host", ""))
        if not usage.has_name(name):
            if "/" in name and request.method == b"PUT":
                raise Invalid("no-parent", f"there are no subdirectories. {hint}")
            raise HttpError(404, f"No document can have this name. {hint}")
        if at == len(segments):
            return _Resource(usage, user, name, None)
        query = unquote(request.uri.decode().partition("?")[2])
        return _Resource(usage, user, name, _selector(usage, "/".join(steps), query))

    def _authorize(self, user: Subscriber, xui: str, own_address: str) -> None:
        """Users reach their own documents only, under any of their identities."""
        if not xui.lower().startswith(("sip:", "sips:", "tel:")):
            xui = f"sip:{xui}" if "@" in xui else f"sip:{xui}@{user.domain}"
        try:
            # Android puts in a barring password, which a SIP URI has a place for.
            uri = Uri.parse(_TEL_PASSWORD.sub(r"\1", xui))
        except SipSyntaxError:
            raise HttpError(404, f"The user in the path must be a URI, like {user.uri}.") from None
        if uri.host.strip("[]") == own_address:  # as a phone's account may have it
            uri = Uri.sip(uri.username, user.domain)
        if user.owns(uri) or f"{uri.username}@{uri.host}" == user.private_identity:
            return
        if self._store.subscribers.find(uri):
            raise HttpError(403, f"These documents are another user's. Yours are at {user.uri}.")
        raise HttpError(404, f"There is no such user. Your documents are at {user.uri}.")


def _parent_element(request: IRequest) -> bytes | None:
    """The credentials in TS 24.604 table A.1.7-7 are for the rule set that the rule goes into."""
    path, mark, query = request.uri.partition(b"?")
    parent: bytes = path.rpartition(b"/")[0]
    return parent + mark + query if request.method == b"PUT" and b"/~~/" in parent else None


def _selector(usage: Usage, text: str, query: str) -> Selector:
    try:
        return usage.selector(text.removesuffix("/"), query)
    except UnboundPrefix as error:
        known = usage.habits.prefixes if isinstance(usage, WritableUsage) else {}
        binding = f"xmlns({error.prefix}={known.get(error.prefix, 'NAMESPACE')})"
        raise HttpError(400, f"In the selector, {error}: end the URL with ?{binding}") from None
    except BadSelector as error:
        raise HttpError(404, f"The selector is not understood: {error}.") from None


def _get(request: IRequest, resource: _Resource) -> bytes:
    data, selector = resource.load(), resource.selector
    if data is None:
        raise _not_found(data)
    body = data
    if selector:
        document = Document(resource.computed() or data)
        element = selector.element(document.root)
        if element is None or not selector.exists(document.root):
            raise _not_found(data)
        if selector.attribute:
            body = attribute_value(element, selector.attribute)
        else:
            body = namespace_bindings(element) if selector.namespaces else document.element(element)
    require_match(request, data)
    request.setHeader("ETag", etag_of(data))
    if is_cached(request, data):
        return reply(request, 304)
    return reply(request, 200, body, resource.media_type)


def _writable(request: IRequest, resource: _Resource) -> WritableUsage:
    usage = resource.usage
    if not isinstance(usage, WritableUsage) or resource.media_type == _NAMESPACES:
        request.setHeader("Allow", "GET, HEAD")
        raise HttpError(405, "This can only be read.")
    if request.method not in (b"PUT", b"DELETE"):
        request.setHeader("Allow", "GET, HEAD, PUT, DELETE")
        raise HttpError(405, "XCAP changes a document by PUT or DELETE: curl -X PUT.")
    if resource.computed():
        raise Invalid("constraint-failure", "service capabilities are read-only")
    return usage


def _put(request: IRequest, usage: WritableUsage, resource: _Resource) -> tuple[int, bytes | None]:
    old, selector = resource.load(), resource.selector
    new = _body(request, resource.media_type)
    _require_conditions(request, old)
    if selector:
        if old is None:
            raise Invalid("no-parent", "the document does not exist; PUT a whole one first")
        if selector.attribute:
            new = Document(old).put_attribute(selector, new)
        else:
            new = Document(old).put_element(selector, new, usage.habits)
    usage.save(resource.user, resource.name, new)
    stored = resource.load()
    if not resource.is_in(stored):
        raise Invalid("constraint-failure", "only the operator can add this")
    return 200 if resource.is_in(old) else 201, stored


def _delete(
    request: IRequest, usage: WritableUsage, resource: _Resource
) -> tuple[int, bytes | None]:
    old = resource.load()
    if old is None or not resource.is_in(old):
        raise _not_found(old)
    _require_conditions(request, old)
    if resource.selector:
        usage.save(resource.user, resource.name, Document(old).delete(resource.selector))
    else:
        usage.delete(resource.user, resource.name)
    stored = resource.load()
    if resource.is_in(stored):  # a service has put it back
        raise Invalid("constraint-failure", "only the operator can remove this")
    return 200, stored


def _require_conditions(request: IRequest, document: bytes | None) -> None:
    require_match(request, document)
    if is_cached(request, document):
        raise HttpError(412, "If-None-Match names the document as it is now.")


def _body(request: IRequest, wanted: str) -> bytes:
    """Operators give handsets other XML types, so only one that names another node is refused."""
    given = media_type_of(request)
    is_xml = given.endswith(("/xml", "+xml")) and not given.startswith("application/xcap-")
    if not (is_xml or given in (wanted, _CURL_DEFAULT, "")):
        raise HttpError(415, f"The Content-Type for this URL is {wanted}.")
    body = body_of(request).removeprefix(codecs.BOM_UTF8)
    declared = _ENCODING.match(body)
    if (
        (declared and declared[1].lower() not in (b"utf-8", b"utf8", b"us-ascii"))
        or body.decode(errors="ignore").encode() != body
        or b"\0" in body[:2]
    ):
        raise Invalid("not-utf-8", "XCAP takes UTF-8 only; save the file in that encoding")
    return body


def _not_found(document: bytes | None) -> HttpError:
    if document is None:
        return HttpError(404, "The document does not exist; a PUT creates it.")
    return HttpError(404, "The selector selects nothing in the document, or more than one element.")


def _conflict(request: IRequest, invalid: Invalid) -> bytes:
    """The detailed conflict report of section 11."""
    phrase = "".join(char if char.isprintable() else " " for char in invalid.phrase)
    unreadable = invalid.kind in ("not-well-formed", "not-xml-frag")
    is_file_name = b"<" not in body_of(request) and body_of(request).strip()
    if unreadable and is_file_name and media_type_of(request) == _CURL_DEFAULT:
        phrase += " (curl sends a file with --data-binary @FILE)"
    make = ElementMaker(namespace=_XCAP_ERROR, nsmap={None: _XCAP_ERROR})
    details = [make.exists(field=invalid.field)] if isinstance(invalid, Duplicate) else []
    report = make("xcap-error", make(invalid.kind, *details, phrase=phrase))
    return reply(request, 409, serialize(report), _ERROR)
