"""The resources below /objects."""

from collections.abc import Sequence
from http import HTTPStatus

from imscore.nms import flags, shapes
from imscore.nms.bulk import bulk_answer, each_of, succeeded
from imscore.nms.errors import RequestError, missing, unusable
from imscore.nms.exchange import Exchange, escaped, id_in
from imscore.nms.search import MAX_PAGE, select
from imscore.nms.wire import Content, Fields
from imscore.store.calllog import Entry
from imscore.store.calllog.entry import CALL_LOG, Attributes, pack

#: Attributes of an entry that a device makes, values of one attribute, and characters in all.
MAX_ATTRIBUTES = 32
MAX_VALUES = 16
MAX_OBJECT = 4096


def read(exchange: Exchange, id: str) -> bytes:
    entry = _entry(exchange, id)
    return exchange.answer("object", shapes.whole_object(exchange.base, exchange.box, entry))


def delete(exchange: Exchange, id: str) -> bytes:
    exchange.box.remove([_entry(exchange, id).number], "deleted")
    return exchange.done()


def create(exchange: Exchange) -> bytes:
    [number] = exchange.box.add([_new_object(exchange.read("object"))], exchange.now)
    return exchange.created("reference", shapes.reference(exchange.base, exchange.box, number))


def read_flags(exchange: Exchange, id: str) -> bytes:
    entry = _entry(exchange, id)
    return exchange.answer("flagList", shapes.flag_list(exchange.base, exchange.box, entry))


def replace_flags(exchange: Exchange, id: str) -> bytes:
    entry = _entry(exchange, id)
    _reflag(exchange, entry, flags.replaced(entry.flags, flags.listed(exchange.read("flagList"))))
    return read_flags(exchange, id)


def read_flag(exchange: Exchange, id: str, flag: str) -> bytes:
    is_set = flags.among(flags.parse(flag), _entry(exchange, id).flags)
    return exchange.done() if is_set else exchange.answer("empty", {}, 404)


def set_flag(exchange: Exchange, id: str, flag: str) -> bytes:
    entry, flag = _entry(exchange, id), flags.parse(flag)
    if not _reflag(exchange, entry, flags.added(entry.flags, [flag])):
        return exchange.done()
    return exchange.created("empty", {}, url=f"{exchange.base}/objects/{id}/flags/{escaped(flag)}")


def remove_flag(exchange: Exchange, id: str, flag: str) -> bytes:
    entry = _entry(exchange, id)
    was_set = _reflag(exchange, entry, flags.removed(entry.flags, [flags.parse(flag)]))
    return exchange.done() if was_set else exchange.answer("empty", {}, 404)


def at_path(exchange: Exchange, path: str) -> Content:
    folder, _, id = path.rpartition("/")
    number = exchange.box.named(id) if folder == f"/{shapes.CALLS}" else None
    if not number or not exchange.box.entries([number]):
        raise RequestError("SVC0004", path) if path else unusable("path", "it is required")
    return shapes.reference(exchange.base, exchange.box, number)


def bulk_create(exchange: Exchange) -> bytes:
    objects = each_of(_members(exchange.read("objectList"), "object"), _new_object)
    contents = succeeded(objects)
    numbers = iter(exchange.box.add(contents, exchange.now))
    results = each_of(
        objects, lambda _: shapes.reference(exchange.base, exchange.box, next(numbers))
    )
    return bulk_answer(exchange, results, 200 if contents else 400, each=HTTPStatus.CREATED)


async def bulk_update(exchange: Exchange) -> bytes:
    request = exchange.read("bulkUpdate")
    adds = request.choice("operation", ("AddFlag", "RemoveFlag"), None) == "AddFlag"
    change, named = flags.added if adds else flags.removed, flags.listed(request.child("flags"))
    if not named:
        raise unusable("flags", "it is required")
    entries, cursor = await _chosen(exchange, request)
    changes = {}

    def update(entry: Entry) -> Entry:
        if (new := change(entry.flags, named)) != entry.flags:
            changes[entry.number] = new
        return entry

    entries = each_of(entries, update)
    exchange.box.set_flags(changes)
    return _entries_answer(exchange, entries, cursor)


async def bulk_delete(exchange: Exchange) -> bytes:
    entries, cursor = await _chosen(exchange, exchange.read("bulkDelete"))
    exchange.box.remove(sorted({entry.number for entry in succeeded(entries)}), "deleted")
    return _entries_answer(exchange, entries, cursor)


def _entry(exchange: Exchange, id: str) -> Entry:
    for entry in exchange.box.entries([exchange.box.named(id) or 0]):
        return entry
    raise missing()


def _reflag(exchange: Exchange, entry: Entry, new: tuple[str, ...]) -> bool:
    """Whether anything changed. If not, the entry keeps its mod-sequence."""
    if new != entry.flags:
        exchange.box.set_flags({entry.number: new})
    return new != entry.flags


def _new_object(fields: Fields) -> Sequence[str | None]:
    url, path = fields.text("parentFolder"), fields.text("parentFolderPath")
    if (url and id_in(url, "folders") != shapes.CALLS) or (
        path and path.strip("/") != shapes.CALLS
    ):
        raise RequestError("POL1031", url or path)
    attributes: Attributes = {}
    for attribute in fields.child("attributes").children("attribute", MAX_ATTRIBUTES):
        name = attribute.required("name")
        name = next((known for known in attributes if known.lower() == name.lower()), name)
        attributes.setdefault(name, []).extend(attribute.texts("value", MAX_VALUES))
    if sum(len(name) + sum(map(len, each)) for name, each in attributes.items()) > MAX_OBJECT:
        raise unusable("attributes", f"together they may have {MAX_OBJECT} characters")
    return pack(
        flags.replaced([CALL_LOG], flags.listed(fields.child("flags"))),
        attributes,
        fields.verbatim("correlationId"),
        fields.verbatim("correlationTag"),
    )


async def _chosen(
    exchange: Exchange, request: Fields
) -> tuple[list[Entry | RequestError], str | None]:
    """The entries that a bulk request names or selects, and the cursor of a selection."""
    box = exchange.box
    if ("objects" in request) == ("selectionCriteria" in request):
        raise unusable("objects", "give either this or selectionCriteria")
    if "selectionCriteria" in request:
        page = await select(exchange, request.child("selectionCriteria"), MAX_PAGE)
        return [*box.entries(page.numbers)], page.cursor
    references = _members(request.child("objects"), "objectReference")
    urls = [reference.required("resourceURL") for reference in references]
    numbers = [box.named(id_in(url, "objects")) or 0 for url in urls]
    found = {entry.number: entry for entry in box.entries(numbers)}
    return [
        found.get(number) or RequestError("SVC2008", "object", url)
        for url, number in zip(urls, numbers, strict=True)
    ], None


def _members(fields: Fields, name: str) -> list[Fields]:
    if members := fields.children(name, MAX_PAGE):
        return members
    raise unusable(name, "there must be at least one")


def _entries_answer(
    exchange: Exchange, entries: list[Entry | RequestError], cursor: str | None
) -> bytes:
    base, box = exchange.base, exchange.box
    results = each_of(entries, lambda entry: shapes.reference(base, box, entry.number))
    return bulk_answer(exchange, results, cursor=cursor)
