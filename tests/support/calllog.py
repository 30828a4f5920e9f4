"""The call log on a fake clock, and the devices that talk to it."""

import json
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple
from unittest.mock import patch
from urllib.parse import quote, urlsplit

from twisted.internet.defer import Deferred, fail, succeed
from twisted.internet.error import ConnectionRefusedError
from twisted.internet.task import Clock
from twisted.internet.testing import StringTransport
from twisted.web.http_headers import Headers

from imscore.nms import CallLogSettings, Nms
from imscore.profile.calllog import CallRecord
from imscore.store import Store
from imscore.web import Logins, Site
from tests.support.web import Browser

SEEN, CALL_LOG = "\\Seen", "$CPM_CallLog_EnCall"
#: 2025-03-04T09:15:00Z
START = 1741079700


def attributes(entry):
    return {each["name"]: each["value"][0] for each in entry["attributes"]["attribute"]}


def criterion(type, name=None, value=None):
    fields = {"type": type, "name": name, "value": value}
    return {key: each for key, each in fields.items() if each is not None}


def references(*urls):
    return {"objectReference": [{"resourceURL": url} for url in urls]}


def new_object(**attributes):
    listed = [
        {"name": name.replace("_", "-"), "value": value if isinstance(value, list) else [value]}
        for name, value in attributes.items()
    ]
    return {"attributes": {"attribute": listed}, "flags": {"flag": []}}


class Answer(NamedTuple):
    status: int
    headers: object
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)

    @property
    def content(self):
        """What is below the root."""
        [content] = self.json.values()
        return content

    @property
    def error(self):
        """The status, the message id and its variables."""
        [exception] = self.json["requestError"].values()
        return self.status, exception["messageId"], *exception["variables"]


class Client:
    """One user's requests. `send(method, path, body, headers)` is the way to the server."""

    def __init__(self, send, user="alice", domain="ims.test"):
        self._send = send
        owner = quote(f"sip:{user}@{domain}", safe="")
        self.box = f"/nms/v1/base/{owner}"
        self.channels = f"/notificationchannel/v1/{owner}/channels"

    def __call__(self, method, where, body=b"", headers=None, **document):
        """`where` is a URL, a path, or a path below the box without the first slash."""
        if document:
            body = json.dumps(document)
            headers = {"Content-Type": "application/json", **(headers or {})}
        return Answer(*self._send(method, self.path(where), body, headers))

    def path(self, where):
        if where.startswith("http"):
            return where.split(urlsplit(where).netloc, 1)[1]
        return where if where.startswith("/") else f"{self.box}/{where}"

    def search(self, *criteria, operator=None, **selection):
        if criteria:
            selection["searchCriteria"] = {"criterion": criteria, "operator": operator}
        selection = {"maxEntries": 1000, **selection}
        return self("POST", "objects/operations/search", selectionCriteria=selection)

    def entries(self, *criteria, **selection):
        """Newest first, unless the selection says otherwise."""
        return self.search(*criteria, **selection).json["objectList"]["object"]

    def urls(self, *criteria, **selection):
        return [entry["resourceURL"] for entry in self.entries(*criteria, **selection)]

    def flag(self, method, url, flag=SEEN):
        return self(method, f"{url}/flags/{quote(flag, safe='')}")

    def subscribe(self, url, callback=None, **fields):
        reference = {"notifyURL": url, **(callback or {})}
        subscription = {"callbackReference": reference, **fields}
        return self("POST", "subscriptions", nmsSubscription=subscription)

    def open_channel(self, **fields):
        channel = {"channelType": "LongPolling", **fields}
        return self("POST", self.channels, notificationChannel=channel)


class Post(NamedTuple):
    time: float
    media_type: str
    body: bytes

    @property
    def event_list(self):
        return json.loads(self.body)["nmsEventList"]


class Callback:
    """A device's notifyURL. `status` may also be "refuse", or "hang" until `release`."""

    def __init__(self, url):
        self.url, self.status, self.posts, self.hanging = url, 204, [], None

    def take(self):
        """The event lists that were posted since the last time."""
        posts, self.posts = self.posts, []
        return [post.event_list for post in posts]

    def release(self, status=204):
        self.hanging.callback(_Response(status))


class _Response:
    length = 0

    def __init__(self, code):
        self.code = code
        self.headers = Headers({"Location": ["http://127.0.0.1:9999/elsewhere"]})

    def deliverBody(self, protocol):
        protocol.makeConnection(StringTransport())


class FakeAgent:
    """Stands for the whole network: nothing that a test posts leaves the process."""

    def __init__(self, clock):
        self._clock, self._callbacks = clock, {}
        #: Every URL that was asked for.
        self.asked = []

    def callback(self, url):
        return self._callbacks.setdefault(url, Callback(url))

    def request(self, method, uri, headers=None, bodyProducer=None):
        assert method == b"POST"
        self.asked.append(uri.decode())
        callback = self.callback(uri.decode())
        if callback.status == "refuse":
            return fail(ConnectionRefusedError())
        body = StringTransport()
        bodyProducer.startProducing(body)
        [media_type] = headers.getRawHeaders("Content-Type")
        callback.posts.append(Post(self._clock.seconds(), media_type, body.value()))
        if callback.status == "hang":
            callback.hanging = Deferred()
            return callback.hanging
        return succeed(_Response(callback.status))


class Server:
    """The store and the NMS, without SIP."""

    def __init__(self, path=":memory:", **settings):
        self.clock = Clock()
        self.clock.advance(START)
        self.agent = FakeAgent(self.clock)
        self.store = Store.open(path)
        self._path = path
        self._start(settings)

    def client(self, user="alice"):
        def send(*request):
            connection = Browser(self.site, user).start(*request)
            self.clock.advance(0)
            reply = connection.reply()
            connection.close()
            return reply

        return Client(send, user)

    def begin(self, method, path, body=b"", headers=None, user="alice"):
        """The connection of a request that is answered later."""
        return Browser(self.site, user).start(method, path, body, headers)

    def callback(self, name="phone"):
        return self.agent.callback(f"http://127.0.0.1:9000/{name}")

    def log(self, user="alice", **fields):
        """A call ends, and the moment in which it is written passes."""
        self.store.calllog.append(record(user, self.clock.seconds(), **fields))
        self.wait(0.1)

    def wait(self, seconds):
        end = self.clock.seconds() + seconds
        while (due := min(call.getTime() for call in self.clock.getDelayedCalls())) <= end:
            self.clock.advance(max(0, due - self.clock.seconds()))
        self.clock.advance(max(0, end - self.clock.seconds()))

    def restart(self, after=0, **settings):
        self._stop()
        self.clock.advance(after)
        if self._path != ":memory:":
            self.store.close()
            self.store = Store.open(self._path)
        self._start(settings)
        self.clock.advance(0)

    def close(self):
        self._stop()
        self.store.close()

    def _start(self, settings):
        logins = Logins(self.clock, self.store)
        self.nms = Nms(self.clock, self.store, logins, CallLogSettings(**settings), self.agent)
        self.site = Site(self.clock, self.nms.mounts)
        self.nms.start()

    def _stop(self):
        self.nms.stop()
        self.site.stopFactory()
        assert self.clock.getDelayedCalls() == []


def record(user="alice", started=START, **fields):
    missed = CallRecord(
        user, "In", "sip:bob@ims.test", f"sip:{user}@ims.test", started, "LEFT_MESSAGE", 480
    )
    return missed._replace(**fields)


def client_in(world, user):
    """A client of the call log of a whole core."""

    def send(*request):
        connection = world.browser(user).start(*request)
        world.advance(0)
        reply = connection.reply()
        connection.close()
        return reply

    return Client(send, user, world.domain)


def logged(world, user, *names):
    """A user's entries, oldest first: their attributes, or the values of those that are named."""
    world.advance(0)
    stored = reversed(world.store.calllog.box(user).newest(100))
    entries = [{name: values[0] for name, values in each.attributes.items()} for each in stored]
    return [tuple(map(entry.get, names)) for entry in entries] if names else entries


def state(entry):
    return entry["lastModSeq"], entry["flags"]["flag"] if "flags" in entry else None


def log_of(client):
    return {entry["resourceURL"]: state(entry) for entry in client.entries()}


class Device:
    """The client's side of OMA NMS. It learns only from notifications, and from a reset."""

    def __init__(self, client, callback, max_events=None):
        self.client, self.callback = client, callback
        self.max_events, self.token, self.known = max_events, None, {}
        self.subscribe()

    @property
    def log(self):
        return {url: known for url, known in self.known.items() if known[1] is not None}

    def subscribe(self):
        made = self.client.subscribe(
            self.callback.url,
            filter={"criterion": [criterion("Flag", CALL_LOG)]},
            restartToken=self.token,
            maxEvents=self.max_events,
        ).content
        self.url, self.index, self.token = made["resourceURL"], made["index"], made["restartToken"]

    def subscribe_anew(self):
        self.client("DELETE", self.url)
        self.callback.take()
        self.subscribe()

    def read(self):
        while self.callback.posts:
            event_list = self.callback.posts.pop(0).event_list
            if event_list["index"] > self.index:
                update = {"restartToken": self.token}
                answer = self.client("POST", self.url, nmsSubscriptionUpdate=update)
                self.index = answer.content["index"]
            elif event_list["index"] == self.index:
                for event in event_list["nmsEvent"]:
                    self.apply(*event.popitem())
                self.index, self.token = self.index + 1, event_list["restartToken"]

    def apply(self, kind, entry):
        if kind == "resetBox":
            self.known = log_of(self.client)
        elif entry["lastModSeq"] > self.known.get(entry["resourceURL"], (0,))[0]:
            self.known[entry["resourceURL"]] = state(entry)


@contextmanager
def fake_callbacks(network):
    """Cores that start meanwhile send their notifications to the `FakeAgent` that this gives."""
    agent = FakeAgent(network)
    with patch("imscore.core.Nms", partial(Nms, agent=agent)):
        yield agent
