"""Operations on many items, each of which succeeds or fails by itself."""

from collections.abc import Callable, Iterable, Sequence
from http import HTTPStatus
from typing import TypeVar

from imscore.nms.errors import RequestError, unusable
from imscore.nms.exchange import Exchange
from imscore.nms.search import MAX_PAGE
from imscore.nms.wire import Content

T = TypeVar("T")
U = TypeVar("U")

#: Gives the reference for a path, or raises RequestError.
Resolver = Callable[[Exchange, str], Content]


def each_of(items: Iterable[T | RequestError], step: Callable[[T], U]) -> list[U | RequestError]:
    """Take the next step for each item that has not failed yet."""
    results: list[U | RequestError] = []
    for item in items:
        try:
            results.append(item if isinstance(item, RequestError) else step(item))
        except RequestError as error:
            results.append(error)
    return results


def succeeded(results: Iterable[T | RequestError]) -> list[T]:
    return [result for result in results if not isinstance(result, RequestError)]


def bulk_answer(
    exchange: Exchange,
    results: Sequence[Content | RequestError],
    status: int = 200,
    each: HTTPStatus = HTTPStatus.OK,
    cursor: str | None = None,
) -> bytes:
    """A `bulkResponseList` cannot be empty, so a selection without a match gets 204."""
    if not results and not cursor:
        return exchange.done()
    responses = [
        _response(HTTPStatus(result.status), failure=result.content)
        if isinstance(result, RequestError)
        else _response(each, success=result)
        for result in results
    ]
    # allSuccess is optional, and the only public XML schema is older than it.
    in_json = exchange.answer_format() == "JSON"
    all_well = len(succeeded(results)) == len(results) if in_json else None
    content = {"allSuccess": all_well, "response": responses, "cursor": cursor}
    return exchange.answer("bulkResponseList", content, status)


def path_to_id(resolve: Resolver, exchange: Exchange) -> bytes:
    return exchange.answer("reference", resolve(exchange, exchange.query.text("path")))


def paths_to_ids(resolve: Resolver, exchange: Exchange) -> bytes:
    paths = exchange.read("pathList").texts("path", MAX_PAGE)
    if not paths:
        raise unusable("path", "there must be at least one")
    return bulk_answer(exchange, each_of(paths, lambda path: resolve(exchange, path)))


def _response(status: HTTPStatus, **outcome: Content) -> Content:
    return {"code": status.value, "reason": status.phrase, **outcome}
