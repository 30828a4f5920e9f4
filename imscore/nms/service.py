"""The Klein application: which resource is where, and who may reach it."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from inspect import isawaitable
from typing import Any

from klein import Klein
from twisted.internet.task import deferLater
from twisted.python.failure import Failure
from twisted.web.iweb import IAgent, IRequest
from werkzeug.exceptions import MethodNotAllowed, NotFound
from werkzeug.routing import BaseConverter

from imscore.nms import bulk, folders, objects, search
from imscore.nms.callbacks import Callbacks
from imscore.nms.channels import Channels
from imscore.nms.errors import RequestError, missing, refused, unusable
from imscore.nms.exchange import Exchange, escaped, refuse
from imscore.nms.keeper import Keeper
from imscore.nms.leases import Leases
from imscore.nms.settings import CallLogSettings
from imscore.nms.subscriptions import Subscriptions
from imscore.profile.identity import typed_uri
from imscore.profile.subscriber import Subscriber
from imscore.store import Store, StoreError
from imscore.web import Logins, Mounts

#: Seconds between the tries of a request that the database refuses. Then it gets 503.
RETRIES = (0.05, 0.2, 0.5, 1.25)

_BOXES = "/nms/v1/base"
_CHANNELS = "/notificationchannel/v1"

#: The handlers by path and method. Each takes an Exchange and the path's variables.
Routes = dict[str, dict[str, Callable[..., Any]]]


class Nms:
    """The call log's HTTP resources and its background work. `agent` sends the notifications."""

    def __init__(
        self,
        reactor: Any,
        store: Store,
        logins: Logins,
        settings: CallLogSettings,
        agent: IAgent | None = None,
    ) -> None:
        self._reactor, self._store, self._logins = reactor, store, logins
        self._channels = Channels(reactor, settings.poll_timeout)
        callbacks = Callbacks(reactor, settings.callback_hosts, agent)
        self._subscriptions = Subscriptions(reactor, callbacks, self._channels)
        # Subscriptions come first: one that outlives its channel ends for good.
        self._leases: tuple[Leases[Any], ...] = (self._subscriptions, self._channels)
        self._keeper = Keeper(reactor, store.calllog, settings, self._changed)
        store.subscribers.watch(self._forget_removed)

        app = Klein()
        app.url_map.converters["rest"] = _Rest
        app.url_map.merge_slashes = False
        self._add(app, _BOXES, self._box_routes())
        self._add(app, _CHANNELS, self._channel_routes())
        app.handle_errors(RequestError, NotFound, MethodNotAllowed)(_refusal)
        self.mounts: Mounts = dict.fromkeys(("nms", "notificationchannel"), app.resource())

    def start(self) -> None:
        for leases in self._leases:
            leases.load(self._store.calllog)
        self._keeper.start()

    def stop(self) -> None:
        """Writes the calls that are still queued. Devices hear of them after the next start."""
        self._keeper.stop()
        for leases in self._leases:
            for lease in leases:
                leases.forget(lease)

    def _box_routes(self) -> Routes:
        subscriptions = self._subscriptions
        return {
            "/objects": {"POST": objects.create},
            "/objects/<id>": {"GET": objects.read, "DELETE": objects.delete},
            "/objects/<id>/flags": {"GET": objects.read_flags, "PUT": objects.replace_flags},
            "/objects/<id>/flags/<rest:flag>": {
                "GET": objects.read_flag,
                "PUT": objects.set_flag,
                "DELETE": objects.remove_flag,
            },
            "/objects/operations/search": {"POST": search.search},
            "/objects/operations/pathToId": _path_routes(objects.at_path),
            "/objects/operations/bulkCreation": {"POST": objects.bulk_create},
            "/objects/operations/bulkUpdate": {"POST": objects.bulk_update},
            "/objects/operations/bulkDelete": dict.fromkeys(
                ("POST", "DELETE"), objects.bulk_delete
            ),
            "/folders": {"POST": folders.refuse_creation},
            "/folders/<id>": {"GET": folders.read, "DELETE": folders.refuse_deletion},
            "/folders/<id>/folderName": {"GET": folders.read_name, "PUT": folders.refuse_renaming},
            "/folders/operations/search": {"POST": folders.search},
            "/folders/operations/pathToId": _path_routes(folders.at_path),
            "/folders/operations/copyToFolder": {"POST": folders.refuse_transfer},
            "/folders/operations/moveToFolder": {"POST": folders.refuse_transfer},
            "/subscriptions": {"GET": subscriptions.read_all, "POST": subscriptions.create},
            "/subscriptions/<id>": {
                "GET": subscriptions.read,
                "POST": subscriptions.update,
                "DELETE": subscriptions.delete,
            },
        }

    def _channel_routes(self) -> Routes:
        channels = self._channels
        return {
            "/channels": {"GET": channels.read_all, "POST": channels.create},
            "/channels/<id>": {"GET": channels.read, "DELETE": channels.delete},
            "/channels/<id>/channelLifetime": {
                "GET": channels.read_lifetime,
                "PUT": channels.set_lifetime,
            },
            "/channels/<id>/notifications": {"POST": channels.poll},
        }

    def _add(self, app: Klein, root: str, routes: Routes) -> None:
        async def serve(
            request: IRequest, handlers: dict[str, Callable[..., Any]], owner: str, **variables: str
        ) -> bytes:
            user = await self._logins.require(request)
            if not _names(owner, user):
                raise refused(f"this is not the call log of {user.user}")
            method = request.method.decode("latin-1")
            if not (handler := handlers.get("GET" if method == "HEAD" else method)):
                raise MethodNotAllowed(list(handlers))
            return await self._run(request, user, f"{root}/{escaped(owner)}", handler, variables)

        for path, handlers in routes.items():
            route = app.route(
                f"{root}/<owner>{path}",
                endpoint=root + path,
                defaults={"handlers": handlers},
                strict_slashes=False,
            )
            route(serve)

    async def _run(
        self,
        request: IRequest,
        user: Subscriber,
        path: str,
        handler: Callable[..., Any],
        variables: dict[str, str],
    ) -> bytes:
        """The store never waits for a lock, since that would hold up calls; the request does."""
        delays = iter(RETRIES)
        while True:
            try:
                if (box := self._store.calllog.box(user.user)) is None:
                    raise missing()
                exchange = Exchange(self._reactor, request, box, path, self._store.secret)
                answer = handler(exchange, **variables)
                body: bytes = await answer if isawaitable(answer) else answer
                return body
            except StoreError:
                if (delay := next(delays, None)) is None:
                    request.setHeader("Retry-After", "5")
                    raise RequestError("SVC0001", "the database is locked or full") from None
                await deferLater(self._reactor, delay)

    def _changed(self, user: str) -> None:
        for subscription in self._subscriptions.of(user):
            subscription.wake()

    def _forget_removed(self, user: str | None) -> None:
        """The database drops a removed subscriber's box with all in it; so must memory."""
        for leases in self._leases:
            for lease in leases if user is None else leases.of(user):
                with suppress(StoreError):
                    if not self._store.calllog.exists(lease.box):
                        leases.forget(lease)


class _Rest(BaseConverter):
    """The rest of the path. Klein unescapes before it routes, and a flag may hold a slash."""

    regex = ".+"
    part_isolating = False


def _path_routes(resolve: bulk.Resolver) -> dict[str, Callable[..., Any]]:
    return {"GET": partial(bulk.path_to_id, resolve), "POST": partial(bulk.paths_to_ids, resolve)}


def _names(owner: str, user: Subscriber) -> bool:
    """Whether a boxId is one of the user's identities. A bare name or number will do."""
    uri = user.uri if owner == "acr:auth" else typed_uri(owner, user.domain)
    return uri is not None and user.owns(uri)


def _refusal(request: IRequest, failure: Failure) -> bytes:
    error = failure.value
    if isinstance(error, MethodNotAllowed):
        allowed = ", ".join(error.valid_methods or ())
        request.setHeader("Allow", allowed)
        error = unusable("method", f"this resource takes {allowed}", status=405)
    return refuse(request, error if isinstance(error, RequestError) else missing())
