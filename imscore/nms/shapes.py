"""Entries as the documents of OMA NMS show them. `base` is the URL of their box."""

from collections.abc import Collection

from imscore.nms.wire import Content
from imscore.store.calllog import Box, Entry
from imscore.store.calllog.entry import Attributes

#: A box has two folders: the root, and in it this one, which holds every entry.
ROOT, CALLS = "root", "calls"


def folder_url(base: str, id: str) -> str:
    return f"{base}/folders/{id}"


def reference(base: str, box: Box, number: int) -> Content:
    id = box.name(number)
    return {"resourceURL": f"{base}/objects/{id}", "path": f"/{CALLS}/{id}"}


def attribute_list(attributes: Attributes) -> Content:
    return {"attribute": [{"name": name, "value": values} for name, values in attributes.items()]}


def flag_list(base: str, box: Box, entry: Entry) -> Content:
    url = reference(base, box, entry.number)["resourceURL"]
    return {"flag": list(entry.flags), "resourceURL": f"{url}/flags"}


def whole_object(base: str, box: Box, entry: Entry) -> Content:
    return {
        "parentFolder": folder_url(base, CALLS),
        "attributes": attribute_list(entry.attributes),
        "flags": {"flag": list(entry.flags)},
        **reference(base, box, entry.number),
        **_version(entry),
    }


def event(base: str, box: Box, entry: Entry, attribute_names: Collection[str]) -> Content:
    """The state that a change left, with those attributes that the subscription asks for."""
    url = reference(base, box, entry.number)["resourceURL"]
    if entry.gone:
        return {f"{entry.gone}Object": {"resourceURL": url, **_version(entry)}}
    wanted = {name.lower() for name in attribute_names}
    attributes = {name: each for name, each in entry.attributes.items() if name.lower() in wanted}
    return {
        "changedObject": {
            "parentFolder": folder_url(base, CALLS),
            "flags": {"flag": list(entry.flags)},
            "resourceURL": url,
            "attributes": attribute_list(attributes) if wanted else None,
            **_version(entry),
        }
    }


def _version(entry: Entry) -> Content:
    return {
        "lastModSeq": entry.modseq,
        "correlationId": entry.correlation_id,
        "correlationTag": entry.correlation_tag,
    }
