"""Strict synchronization.

A subscription is a place in its box's history. It cuts one event list from there, keeps that on
disk, and offers it until it is taken; only then does it cut the next. So lists arrive in order, a
list that is repeated is the same list, and a dead callback costs the memory of one list.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from twisted.internet.defer import Deferred, maybeDeferred
from twisted.internet.interfaces import IReactorTime
from twisted.logger import Logger
from twisted.python.failure import Failure

from imscore.nms import shapes, wire
from imscore.nms.alarm import Alarm
from imscore.nms.callbacks import Callbacks, Gone, Undelivered
from imscore.nms.channels import Channels, channel_in
from imscore.nms.criteria import Criteria
from imscore.nms.errors import RequestError, refused
from imscore.nms.exchange import Exchange
from imscore.nms.leases import Lease, Leases, granted
from imscore.nms.objects import MAX_ATTRIBUTES
from imscore.nms.wire import Content, Fields
from imscore.store import StoreError
from imscore.store.calllog import Box

#: Events in one list.
MAX_EVENTS = 100
#: Seconds before the first retry, which double up to the last figure.
FIRST_RETRY = 0.5
SLOWEST_RETRY = 30

_log = Logger()

Deliver = Callable[["Subscription", Content], Deferred[None]]


class Subscription(Lease):
    """Its record holds the `index` and `token` at which the next list starts, and that list as
    `outstanding` once it is cut."""

    def __init__(
        self, deliver: Deliver, leases: Leases[Subscription], box: Box, record: Content
    ) -> None:
        super().__init__(leases, box, record)
        self._deliver = deliver
        self._filter = Criteria.parse(Fields("filter", record["asked"]["filter"])).sql(box)
        self.notify_url: str = record["asked"]["callbackReference"]["notifyURL"]
        self._delivery: Deferred[None] | None = None
        self._retry_after = FIRST_RETRY
        self._next = Alarm(self.reactor, self._send)
        self.wake()

    def wake(self) -> None:
        """The box has changed."""
        if self._delivery is None and not self._next.is_set:
            self._next.set(0)

    def change(self, duration: int | None, token: str | None) -> None:
        changes: Content = {}
        if duration is not None:
            changes["expires"] = self.reactor.seconds() + granted(duration)
        if token:
            # The outstanding list may have arrived, so its index is used up.
            index = self.record["index"] + bool(self.record["outstanding"])
            changes |= {"token": token, "index": index, "outstanding": None}
        self.update(**changes)
        if token:
            self._give_up()
        self._retry_after = FIRST_RETRY
        self._next.cancel()  # the device is evidently back
        self.wake()

    def content(self, base: str) -> Content:
        asked, state = self.record["asked"], self.record
        if self._delivery is not None and not channel_in(self.notify_url):
            state = self._after_outstanding()  # it is on its way, and so has been issued
        return {
            "callbackReference": asked["callbackReference"],
            "duration": self.remaining,
            "filter": asked["filter"],
            "clientCorrelator": asked["clientCorrelator"],
            "resourceURL": f"{base}/subscriptions/{self.id}",
            "index": state["index"],
            "restartToken": state["token"],
            "maxEvents": asked["maxEvents"],
            "objectAttributeNames": asked["objectAttributeNames"] or None,
        }

    def close(self) -> None:
        self._give_up()
        self._next.cancel()
        super().close()

    def _send(self) -> None:
        try:
            if not self.record["outstanding"]:
                self._cut()
        except StoreError:
            self._retry()
        if outstanding := self.record["outstanding"]:
            self._delivery = maybeDeferred(self._deliver, self, {"nmsEventList": outstanding})
            self._delivery.addBoth(self._ended, self._delivery)

    def _cut(self) -> None:
        box, asked, base = self.box, self.record["asked"], self.record["base"]
        since = box.named(self.record["token"])
        events: list[Content]
        if since is None or not box.can_replay(since):
            events, until = [{"resetBox": {}}], box.modseq
        elif since == box.modseq:
            return
        else:
            entries, until = box.changes(since, self._filter, asked["maxEvents"] or MAX_EVENTS)
            events = [shapes.event(base, box, e, asked["objectAttributeNames"]) for e in entries]
        if not events:
            self.update(essential=False, token=box.name(until))
            self._next.set(0)
            return
        event_list = {
            "nmsEvent": events,
            "callbackData": asked["callbackReference"]["callbackData"],
            "index": self.record["index"],
            "restartToken": box.name(until),
            "link": [{"rel": "NmsSubscription", "href": f"{base}/subscriptions/{self.id}"}],
        }
        self.update(outstanding=event_list)

    def _ended(self, failure: Failure | None, delivery: Deferred[None]) -> None:
        if delivery is not self._delivery:
            return
        self._delivery = None
        if failure is None:
            self._retry_after = FIRST_RETRY
            self.update(essential=False, **self._after_outstanding())
            self._send()
        elif failure.check(Gone):
            self._report("has ended", failure)
            self.expire()
        else:
            if self._retry_after == FIRST_RETRY:
                self._report("cannot be notified and is retried", failure)
            self._retry()

    def _after_outstanding(self) -> Content:
        token = self.record["outstanding"]["restartToken"]
        return {"index": self.record["index"] + 1, "token": token, "outstanding": None}

    def _retry(self) -> None:
        self._next.set(self._retry_after)
        self._retry_after = min(self._retry_after * 2, SLOWEST_RETRY)

    def _give_up(self) -> None:
        delivery, self._delivery = self._delivery, None
        if delivery is not None:
            delivery.cancel()

    def _report(self, what: str, failure: Failure) -> None:
        # Other errors may quote the URL, and with it a secret of the device's.
        why = failure.value if failure.check(Gone, Undelivered) else type(failure.value).__name__
        _log.info(
            "call log subscription {id} of {user} {what}: {why}",
            id=self.id, user=self.box.user, what=what, why=why,
        )  # fmt: skip


class Subscriptions(Leases[Subscription]):
    """The resources below /subscriptions."""

    def __init__(self, reactor: IReactorTime, callbacks: Callbacks, channels: Channels) -> None:
        super().__init__(reactor, "subscription", partial(Subscription, self._deliver))
        self._callbacks, self._channels = callbacks, channels

    def create(self, exchange: Exchange) -> bytes:
        fields, box = exchange.read("nmsSubscription"), exchange.box
        callback = fields.child("callbackReference")
        url, format = callback.required("notifyURL"), None
        if "notificationFormat" in callback:
            format = callback.choice("notificationFormat", tuple(wire.MEDIA_TYPES), None)
        criteria = Criteria.parse(fields.child("filter"))
        criteria.sql(box)  # refuse now what could not be evaluated later
        most = fields.number("maxEvents")
        asked = {
            "callbackReference": {
                "notifyURL": url,
                "callbackData": callback.verbatim("callbackData"),
                "notificationFormat": format,
            },
            "filter": criteria.content,
            "clientCorrelator": fields.verbatim("clientCorrelator"),
            "maxEvents": min(most, MAX_EVENTS) if most else None,
            "objectAttributeNames": fields.texts("objectAttributeNames", MAX_ATTRIBUTES),
        }
        self._check(box, url, exchange.client)
        subscription, is_new = self.open(
            box,
            asked,
            granted(fields.number("duration")),
            base=exchange.base,
            client=exchange.client,
            format=format or exchange.body_format,
            index=1,
            token=fields.text("restartToken") or box.name(box.modseq),
            outstanding=None,
        )
        return exchange.created("nmsSubscription", subscription.content(exchange.base), is_new)

    def read_all(self, exchange: Exchange) -> bytes:
        base = exchange.base
        subscriptions = [each.content(base) for each in self.of(exchange.box.user)]
        content = {"subscription": subscriptions, "resourceURL": f"{base}/subscriptions"}
        return exchange.answer("nmsSubscriptionList", content)

    def read(self, exchange: Exchange, id: str) -> bytes:
        subscription = self.get(exchange.box, id)
        return exchange.answer("nmsSubscription", subscription.content(exchange.base))

    def update(self, exchange: Exchange, id: str) -> bytes:
        subscription, fields = self.get(exchange.box, id), exchange.read("nmsSubscriptionUpdate")
        subscription.change(fields.number("duration"), fields.text("restartToken"))
        return self.read(exchange, id)

    def _check(self, box: Box, url: str, client: str) -> None:
        if (channel := channel_in(url)) is None:
            self._callbacks.check(url, client)
        elif not self._channels.find(box, channel):
            raise refused("notifyURL names no notification channel of yours")

    def _deliver(self, subscription: Subscription, notification: Content) -> Deferred[None]:
        box, url, record = subscription.box, subscription.notify_url, subscription.record
        try:  # the channel may have ended, or the operator may have withdrawn the host
            self._check(box, url, record["client"])
        except RequestError:
            raise Gone("its callback is no longer available") from None
        if channel := channel_in(url):
            return self._channels.get(box, channel).offer(notification)
        body = wire.encode("nmsEventList", notification["nmsEventList"], record["format"])
        return self._callbacks.post(url, body, wire.MEDIA_TYPES[record["format"]])
