"""The resources below /folders. A box has two folders, which can only be read."""

from typing import NoReturn

from imscore.nms import shapes
from imscore.nms.criteria import Criteria, Criterion
from imscore.nms.errors import RequestError, missing, refused
from imscore.nms.exchange import Exchange
from imscore.nms.search import MAX_PAGE, Paging, scope, select
from imscore.nms.shapes import CALLS, ROOT
from imscore.nms.wire import Content
from imscore.store.calllog.entry import Attributes

_NAMES = {ROOT: "", CALLS: CALLS}
_PATHS = {ROOT: "", CALLS: f"/{CALLS}"}
_MAX_ATTRIBUTE_NAMES = 16


async def read(exchange: Exchange, id: str) -> bytes:
    query, base, box = exchange.query, exchange.base, exchange.box
    folder = _folder(exchange, _known(id))
    if names := {name.lower() for name in query.texts("attrFilter", _MAX_ATTRIBUTE_NAMES)}:
        attributes = _attributes(exchange, id).items()
        chosen = {name: values for name, values in attributes if name.lower() in names}
        folder["attributes"] = shapes.attribute_list(chosen)
    if "listFilter" not in query:
        return exchange.answer("folder", folder)
    listed = query.choice("listFilter", ("Subfolders", "Objects", "All"), None)
    page = (
        await select(exchange, query, MAX_PAGE) if listed != "Subfolders" and id == CALLS else None
    )
    folder["cursor"] = page.cursor if page else None
    if listed != "Objects":
        children = [_reference(exchange, CALLS)] if id == ROOT else []
        folder["subFolders"] = {"folderReference": children}
    if listed != "Subfolders":
        objects = [shapes.reference(base, box, number) for number in (page.numbers if page else ())]
        folder["objects"] = {"objectReference": objects}
    return exchange.answer("folder", folder)


def read_name(exchange: Exchange, id: str) -> bytes:
    return exchange.answer("name", _NAMES[_known(id)])


def search(exchange: Exchange) -> bytes:
    selection = exchange.read("selectionCriteria")
    criteria = Criteria.parse(selection.child("searchCriteria"))
    paging = Paging(exchange, selection, "folders")
    ids = [ROOT, CALLS]
    if "searchScope" in selection:
        ids = [CALLS] if ROOT in scope(selection) else []
    ids = [id for id in ids if _matches(criteria, _attributes(exchange, id))]
    [start] = paging.place or [0]
    end = start + paging.limit
    folders = [_folder(exchange, id) for id in ids[start:end]]
    cursor = paging.cursor(end) if end < len(ids) else None
    return exchange.answer("folderList", {"folder": folders, "cursor": cursor})


def at_path(exchange: Exchange, path: str) -> Content:
    for id, known in _PATHS.items():
        if known == path.rstrip("/"):
            return _reference(exchange, id)
    raise RequestError("SVC0004", path)


def refuse_creation(exchange: Exchange) -> NoReturn:
    folder = exchange.read("folder")
    raise RequestError("POL1031", folder.text("parentFolder") or folder.text("parentFolderPath"))


def refuse_transfer(exchange: Exchange) -> NoReturn:
    target = exchange.read("targetSourceRef").child("targetRef")
    raise RequestError("POL1031", target.required("resourceURL"))


def refuse_renaming(exchange: Exchange, id: str) -> NoReturn:
    raise RequestError("POL1030", shapes.folder_url(exchange.base, _known(id)))


def refuse_deletion(exchange: Exchange, id: str) -> NoReturn:
    raise refused(f"the folder {_known(id)} cannot be deleted; empty it with bulkDelete")


def _known(id: str) -> str:
    if id not in _NAMES:
        raise missing()
    return id


def _reference(exchange: Exchange, id: str) -> Content:
    return {"resourceURL": shapes.folder_url(exchange.base, id), "path": _PATHS[id]}


def _attributes(exchange: Exchange, id: str) -> Attributes:
    if id == ROOT:
        return {"Root": ["Yes"], "Name": [""], "MsgCount": ["0"]}
    return {"Name": [CALLS], "MsgCount": [str(exchange.box.size)]}


def _folder(exchange: Exchange, id: str) -> Content:
    return {
        "parentFolder": None if id == ROOT else shapes.folder_url(exchange.base, ROOT),
        "attributes": shapes.attribute_list(_attributes(exchange, id)),
        **_reference(exchange, id),
        "name": _NAMES[id],
        "lastModSeq": 1,  # what a folder holds is no change to the folder
    }


def _matches(criteria: Criteria, attributes: Attributes) -> bool:
    results = [_holds(criterion, attributes) for criterion in criteria.members]
    if criteria.operator == "Or":
        return any(results)
    return all(results) != (criteria.operator == "Not")


def _holds(criterion: Criterion, attributes: Attributes) -> bool:
    if criterion.type != "Attribute":
        raise RequestError("SVC0003", "type", "Attribute")
    named = {name.lower(): values for name, values in attributes.items()}
    return criterion.value in named.get((criterion.name or "").lower(), ())
