"""The OMA Notification Channel by long polling, for devices that cannot listen."""

from __future__ import annotations

import re

from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IReactorTime

from imscore.nms.alarm import Alarm
from imscore.nms.callbacks import Gone
from imscore.nms.errors import RequestError
from imscore.nms.exchange import Exchange
from imscore.nms.leases import Lease, Leases, granted
from imscore.nms.wire import Content
from imscore.store.calllog import Box

#: Notifications in the answer to one poll, if the device names no number, and at most.
USUAL_NOTIFICATIONS = 10
MAX_NOTIFICATIONS = 20

_CALLBACK_URL = re.compile(r"/notificationchannel/v1/[^/]+/channels/([^/]+)/callback$")


def channel_in(url: str) -> str | None:
    """The id of the channel, if this is the `callbackURL` of one."""
    match = _CALLBACK_URL.search(url)
    return match[1] if match else None


class Channel(Lease):
    """It holds at most one notification for each subscription; the rest wait in the call log."""

    def __init__(self, leases: Leases[Channel], box: Box, record: Content) -> None:
        super().__init__(leases, box, record)
        self._offers: dict[Deferred[None], Content] = {}
        self._poll: Deferred[list[Content]] | None = None
        self._timeout = Alarm(self.reactor, self._answer)

    def offer(self, notification: Content) -> Deferred[None]:
        """Fires when a poll has taken it."""
        taken: Deferred[None] = Deferred(self._withdraw)
        self._offers[taken] = notification
        if self._poll:
            self._timeout.set(0)  # other subscriptions may have news of the same change
        return taken

    def poll(self, timeout: float) -> Deferred[list[Content]]:
        if self._poll:
            self._end_poll().errback(RequestError("SVC1012"))
        self._renew()
        poll = self._poll = Deferred(self._hung_up)
        if self._offers:
            self._answer()
        else:
            self._timeout.set(timeout)
        return poll

    def content(self, base: str) -> Content:
        url, asked = f"{base}/channels/{self.id}", self.record["asked"]
        return {
            **asked,
            "channelData": {"channelURL": f"{url}/notifications", **asked["channelData"]},
            "channelLifetime": self.remaining,
            "callbackURL": f"{url}/callback",
            "resourceURL": url,
        }

    def expire(self) -> None:
        if self._poll:
            self._renew()
        else:
            super().expire()

    def close(self) -> None:
        if self._poll:
            self._end_poll().callback([])
        while self._offers:
            self._offers.popitem()[0].errback(Gone("its channel has ended"))
        super().close()

    def _renew(self) -> None:
        self.update(essential=False, expires=self.reactor.seconds() + self.record["lifetime"])

    def _withdraw(self, taken: Deferred[None]) -> None:
        del self._offers[taken]

    def _hung_up(self, poll: Deferred[list[Content]]) -> None:
        self._end_poll()

    def _answer(self) -> None:
        poll = self._end_poll()
        notifications: list[Content] = []
        most = self.record["asked"]["channelData"]["maxNotifications"]
        while self._offers and len(notifications) < most:
            taken = next(iter(self._offers))
            notifications.append(self._offers.pop(taken))
            taken.callback(None)  # its subscription offers the next one at once
        self._renew()
        poll.callback(notifications)

    def _end_poll(self) -> Deferred[list[Content]]:
        poll, self._poll = self._poll, None
        assert poll is not None
        self._timeout.cancel()
        return poll


class Channels(Leases[Channel]):
    """The resources below /channels."""

    def __init__(self, reactor: IReactorTime, poll_timeout: float) -> None:
        super().__init__(reactor, "channel", Channel)
        self._poll_timeout = poll_timeout

    def create(self, exchange: Exchange) -> bytes:
        fields = exchange.read("notificationChannel")
        if (type := fields.required("channelType")).lower() != "longpolling":
            raise RequestError("POL1023", type, "LongPolling")
        data = fields.child("channelData")
        most = data.number("maxNotifications") or USUAL_NOTIFICATIONS
        asked = {
            "clientCorrelator": fields.verbatim("clientCorrelator"),
            "applicationTag": fields.verbatim("applicationTag"),
            "channelType": "LongPolling",
            "channelData": {
                "maxNotifications": min(most, MAX_NOTIFICATIONS),
                "maxWaitTime": data.number("maxWaitTime"),
            },
        }
        lifetime = granted(fields.number("channelLifetime"))
        channel, is_new = self.open(exchange.box, asked, lifetime, lifetime=lifetime)
        return exchange.created("notificationChannel", channel.content(exchange.base), is_new)

    def read_all(self, exchange: Exchange) -> bytes:
        base = exchange.base
        channels = [channel.content(base) for channel in self.of(exchange.box.user)]
        content = {"notificationChannel": channels, "resourceURL": f"{base}/channels"}
        return exchange.answer("notificationChannelList", content)

    def read(self, exchange: Exchange, id: str) -> bytes:
        channel = self.get(exchange.box, id)
        return exchange.answer("notificationChannel", channel.content(exchange.base))

    def read_lifetime(self, exchange: Exchange, id: str) -> bytes:
        remaining = self.get(exchange.box, id).remaining
        return exchange.answer("notificationChannelLifetime", {"channelLifetime": remaining})

    def set_lifetime(self, exchange: Exchange, id: str) -> bytes:
        channel = self.get(exchange.box, id)
        lifetime = granted(exchange.read("notificationChannelLifetime").number("channelLifetime"))
        channel.update(lifetime=lifetime, expires=exchange.now + lifetime)
        return self.read_lifetime(exchange, id)

    async def poll(self, exchange: Exchange, id: str) -> bytes:
        notifications = await self.get(exchange.box, id).poll(self._poll_timeout)
        return exchange.answer("notificationList", notifications or {})
