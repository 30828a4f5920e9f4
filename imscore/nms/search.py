"""Selecting entries: `selectionCriteria`, and the cursors that carry a search from page to page."""

from __future__ import annotations

import hmac
import json
from base64 import urlsafe_b64decode, urlsafe_b64encode
from collections.abc import Sequence
from typing import Any, NamedTuple

from imscore.nms import shapes, wire
from imscore.nms.criteria import Criteria
from imscore.nms.errors import unusable
from imscore.nms.exchange import Exchange, id_in
from imscore.nms.wire import Fields
from imscore.store.calllog import Position, query
from imscore.store.calllog.query import Order

#: Entries in one page, or in one bulk operation.
MAX_PAGE = 1000
MAX_SORT_CRITERIA = 4
#: Entries of a page that are put into its answer in one turn of the reactor.
_AT_ONCE = 100
# A cursor holds the sort values of an entry.
_MAX_CURSOR = 100_000


class Page(NamedTuple):
    numbers: list[int]
    cursor: str | None
    #: The box's mod-sequence when the first page was asked for.
    began: int


class Paging:
    """`maxEntries` and `fromCursor`. A cursor is signed, and good for one order of one box."""

    def __init__(
        self, exchange: Exchange, fields: Fields, order: object, default: int | None = None
    ) -> None:
        limit = fields.number("maxEntries", least=1) or default
        if limit is None:
            raise unusable("maxEntries", "it is required")
        self.limit = min(limit, MAX_PAGE)
        self._key = exchange.secret + json.dumps([exchange.box.epoch, order]).encode()
        #: What `cursor` was given for the page before.
        self.place: list[Any] = []
        if cursor := (fields.verbatim("fromCursor", _MAX_CURSOR) or "").strip():
            payload = cursor.partition(".")[0]
            if not hmac.compare_digest(cursor.encode(), self._signed(payload).encode()):
                raise unusable("fromCursor", "it is no cursor of this search")
            self.place = json.loads(urlsafe_b64decode(payload + "=="))

    def cursor(self, *place: object) -> str:
        return self._signed(urlsafe_b64encode(json.dumps(place).encode()).decode().rstrip("="))

    def _signed(self, payload: str) -> str:
        return f"{payload}.{hmac.digest(self._key, payload.encode(), 'sha256')[:8].hex()}"


async def search(exchange: Exchange) -> bytes:
    selection = exchange.read("selectionCriteria")
    criteria = Criteria.parse(selection.child("searchCriteria"))
    if criteria.has("VanishedObjects") and len(criteria.members) == 1:
        return _vanished(exchange, selection)
    page, base, box = await select(exchange, selection), exchange.base, exchange.box
    format, objects = exchange.answer_format(), []
    for start in range(0, len(page.numbers), _AT_ONCE):
        if start:
            await exchange.pause()
        for entry in box.entries(page.numbers[start : start + _AT_ONCE]):
            objects.append(wire.prepare("object", shapes.whole_object(base, box, entry), format))
    created = box.name(page.began) if criteria.has("CreatedObjects") else None
    return exchange.answer(
        "objectList", {"object": objects, "cursor": page.cursor, "creationCursor": created}
    )


async def select(exchange: Exchange, selection: Fields, default_limit: int | None = None) -> Page:
    box = exchange.box
    where = Criteria.parse(selection.child("searchCriteria")).sql(box)
    if shapes.CALLS not in scope(selection):
        where = query.NOTHING
    orders, newest_first = _sorting(selection)
    paging = Paging(exchange, selection, [orders, newest_first], default_limit)
    began, *after = paging.place or [box.modseq]
    found: Sequence[Position] = []
    for step, best in enumerate(box.search(where, orders, newest_first, after, paging.limit + 1)):
        found = best
        if step:
            await exchange.pause()
    page = found[: paging.limit]
    cursor = paging.cursor(began, *page[-1]) if len(found) > len(page) else None
    return Page([int(position[-1]) for position in page], cursor, began)


def scope(selection: Fields) -> tuple[str, ...]:
    """The folders whose content is searched."""
    if "searchScope" in selection:
        folder = id_in(selection.child("searchScope").required("resourceURL"), "folders")
        if folder not in (shapes.ROOT, shapes.CALLS):
            raise unusable("searchScope", "there is no such folder")
    else:
        folder = shapes.ROOT
    flat = selection.choice("nonRecursiveScope", ("true", "false", "1", "0"), "false")
    return (folder,) if flat in ("true", "1") else (folder, shapes.CALLS)


def _sorting(selection: Fields) -> tuple[list[Order], bool]:
    """The attributes to sort by, and whether the newest comes first among equals."""
    criteria = selection.child("sortCriteria").children("criterion", MAX_SORT_CRITERIA)
    orders: list[Order] = []
    for each in criteria or selection.children("sortCriterion", 1):  # as the 2014 schema has it
        descending = each.choice("order", ("Ascending", "Descending"), "Descending") != "Ascending"
        if each.choice("type", ("Date", "Attribute"), None) == "Date":
            return orders, descending
        orders.append(Order(each.required("name"), descending))
    return orders, True


def _vanished(exchange: Exchange, selection: Fields) -> bytes:
    """An `objectReferenceList` has no cursor, so it holds the newest deletions only."""
    limit, box = Paging(exchange, selection, "vanished").limit, exchange.box
    references = [shapes.reference(exchange.base, box, gone.number) for gone in box.vanished(limit)]
    return exchange.answer("objectReferenceList", {"objectReference": references})
