"""`searchCriteria`, which is also the `filter` of a subscription."""

from __future__ import annotations

from datetime import UTC, datetime
from typing import NamedTuple

from imscore.nms import flags
from imscore.nms.errors import RequestError, unusable
from imscore.nms.wire import Content, Fields
from imscore.store.calllog import Box, query
from imscore.store.calllog.query import Operator, Sql

MAX_CRITERIA = 16

_TYPES = (
    "Flag", "Attribute", "Date", "AllTextAttributes", "WholeWord", "CreatedObjects",
    "VanishedObjects",
)  # fmt: skip
_OPERATORS: tuple[Operator, ...] = ("And", "Or", "Not")


class Criterion(NamedTuple):
    type: str
    name: str | None
    value: str


class Criteria(NamedTuple):
    members: list[Criterion]
    operator: Operator | None

    @classmethod
    def parse(cls, fields: Fields) -> Criteria:
        members = [_criterion(each) for each in fields.children("criterion", MAX_CRITERIA)]
        operator = fields.choice("operator", _OPERATORS, "And") if "operator" in fields else None
        return cls(members, operator if members else None)

    @property
    def content(self) -> Content | None:
        members = [each._asdict() for each in self.members]
        return {"criterion": members, "operator": self.operator} if members else None

    def has(self, type: str) -> bool:
        return any(each.type == type for each in self.members)

    def sql(self, box: Box) -> Sql:
        return query.combined(self.operator or "And", [_sql(each, box) for each in self.members])


def _criterion(fields: Fields) -> Criterion:
    type = fields.choice("type", _TYPES, None)
    if type == "Flag":
        value = fields.choice("value", ("true", "false", "1", "0"), "true")
        return Criterion(type, flags.parse(fields.required("name")), value)
    name = fields.required("name") if type == "Attribute" else None
    return Criterion(type, name, fields.text("value"))


def _sql(criterion: Criterion, box: Box) -> Sql:
    name, value = criterion.name or "", criterion.value
    match criterion.type:
        case "Flag":
            return query.has_flag(name, present=value in ("true", "1"))
        case "Attribute":
            return query.has_attribute(name, value)
        case "Date":
            return _date_range(value)
        case "CreatedObjects":
            if (created := box.named(value) if value else 0) is None:
                raise unusable("value", "it is no creationCursor of this box")
            return query.created_after(created)
        case "VanishedObjects":
            raise unusable("criterion", "VanishedObjects must stand alone, in a search")
    return query.has_text(value, whole_word=criterion.type == "WholeWord")


def _date_range(value: str) -> Sql:
    bounds: dict[str, float] = {}
    for part in value.split("&"):
        name, _, text = (each.strip() for each in part.partition("="))
        if name not in ("minDate", "maxDate") or name in bounds:
            raise _bad_date()
        try:
            time = datetime.fromisoformat(text)
        except ValueError:
            raise _bad_date() from None
        bounds[name] = time.replace(tzinfo=time.tzinfo or UTC).timestamp()
    return query.stored_within(bounds.get("minDate"), bounds.get("maxDate"))


def _bad_date() -> RequestError:
    return unusable("value", "write minDate=2025-03-04T09:15:00Z, maxDate=... or both, joined by &")
