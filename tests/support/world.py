"""A whole core with scripted phones, on a network in memory and a fake clock."""

import json

from twisted.logger import LogLevel, formatEvent, globalLogPublisher

from imscore.core import Core, sections
from imscore.lab.scripted import ScriptedPhone
from imscore.lab.stage import SimulatedStage
from imscore.settings import Settings
from imscore.sip import Request
from imscore.store import Store
from imscore.trace import ladder
from imscore.trace.record import Check, Hop, Note
from tests.support.network import Network
from tests.support.web import Browser

TOKEN = "test-token"
#: Longer than any timer but that of a registration.
_QUIET_AFTER = 400

_SIMSERVS = (
    '<simservs xmlns="http://uri.etsi.org/ngn/params/xml/simservs/xcap"'
    ' xmlns:cp="urn:ietf:params:xml:ns:common-policy"'
    ' xmlns:ocp="urn:oma:xml:xdm:common-policy">{}</simservs>'
)


def criterion(server, priority=1, *triggers, terminate=False, extra=""):
    """An iFC for which all `triggers` must hold, each such as "<Method>INVITE</Method>"."""
    spts = "".join(f"<SPT><Group>0</Group>{trigger}</SPT>" for trigger in triggers)
    point = f"<TriggerPoint><ConditionTypeCNF>0</ConditionTypeCNF>{spts}</TriggerPoint>"
    return (
        f"<InitialFilterCriteria><Priority>{priority}</Priority>{point if triggers else ''}"
        f"<ApplicationServer><ServerName>{server}</ServerName>"
        f"<DefaultHandling>{int(terminate)}</DefaultHandling>{extra}</ApplicationServer>"
        "</InitialFilterCriteria>"
    )


class World:
    """Two worlds on one `network`, with different ports, can reach each other."""

    def __init__(self, settings=None, *, network=None, domain="ims.test", port=5060, **how):
        """`how` may give `db`, `bind`, and further `services` by name."""
        self.network = network or Network()
        self.stage = SimulatedStage(self.network)
        self.domain, self.settings = domain, settings or {}
        self.store = Store.open(how.pop("db", ":memory:"), domain)
        self._how = {"bind": "127.0.0.1", "sip_port": port, "http_port": port + 3020, **how}
        self.address = (self._how["bind"].replace("0.0.0.0", "127.0.0.1"), port)
        self.phones = []
        #: The log's lines; and what it has called an error, which fails the test unless cleared.
        self.log, self.errors = [], []
        globalLogPublisher.addObserver(self._logged)
        self._start()

    def _start(self):
        overrides = [f"{name}={json.dumps(value)}" for name, value in self.settings.items()]
        settings = Settings.load(sections(), None, overrides)
        self.core = Core(self.network, self.store, settings, admin_token=TOKEN, **self._how)
        self.cscf = self.core.cscf
        self.core.start()

    def restart(self, settings=None):
        """A new core on the same database, with these settings added."""
        self.network.settle()
        self.core.stop()
        self.network.settle()
        self.settings = self.settings | (settings or {})
        self.store = Store(self.store.database)
        self._start()

    def _logged(self, event):
        line = formatEvent(event)
        if failure := event.get("log_failure"):
            line += "\n" + failure.getTraceback()
        is_error = event["log_level"] in (LogLevel.error, LogLevel.critical)
        (self.errors if is_error else self.log).append(line)

    # Setting the scene

    def phone(self, user, *, register=True, **options):
        """`options` are those of `Phone`. A server is a phone that does not register."""
        phone = ScriptedPhone(self.stage, user, self.address, **{"domain": self.domain, **options})
        self.phones.append(phone)
        if register:
            phone.register()
        return phone

    def subscriber(self, user, **fields):
        """Add a subscriber, with the password "secret", or change one; fields as in the API."""
        is_new = self.store.subscribers.get(user) is None
        self.store.subscribers.put(user, {"password": "secret", **fields} if is_new else fields)
        return self.store.subscribers.get(user)

    def simservs(self, user, *elements):
        """The operator's write of a document with these elements; cp: and ocp: are declared."""
        document = _SIMSERVS.format("".join(elements)).encode()
        self.cscf.services.documents.write(self.store.subscribers.get(user), document, True)

    def ifc(self, user, *criteria, keep_default=True):
        """Give a user these criteria (see `criterion`), beside the default ones or alone."""
        profile = self.store.documents.default("ifc") if keep_default else b"<ServiceProfile>"
        profile = profile.replace(b"</ServiceProfile>", b"")
        data = profile + "".join(criteria).encode() + b"</ServiceProfile>"
        self.store.documents.parse_criteria(data)
        self.store.documents.put(user, "ifc", data)

    def browser(self, login=None, password="secret"):
        return Browser(self.core.site, login, password)

    def api(self, method, path, body=b""):
        """The `Reply` to an admin request. A dict is sent as JSON."""
        is_json = isinstance(body, dict)
        kind = "application/json" if is_json else "application/xml"
        headers = {"Authorization": f"Bearer {TOKEN}", "Content-Type": kind}
        return self.browser().request(method, path, json.dumps(body) if is_json else body, headers)

    def advance(self, seconds):
        self.network.advance(seconds)

    def drain(self):
        """Let every phone forget what the test has not read."""
        for phone in self.phones:
            phone.drain()

    # Looking inside

    @property
    def traces(self):
        """Oldest first."""
        self.network.settle()
        return self.cscf.tracer.newest_first()[::-1]

    @property
    def trace(self):
        """Of the newest call or other request, registrations aside."""
        return [each for each in self.traces if each.request.method != "REGISTER"][-1]

    def hops(self, source=None, target=None, what=None):
        """The messages that went between two lanes of `trace`; `what` is a method or a status."""
        return [
            hop.message
            for hop in self.trace.events
            if isinstance(hop, Hop)
            and source in (None, hop.source)
            and target in (None, hop.target)
            and what in (None, _name(hop.message))
        ]

    def notes(self, lane=None):
        """The decisions in `trace`, one on each line."""
        notes = [event for event in self.trace.events if isinstance(event, Note)]
        return "\n".join(note.text for note in notes if lane in (None, note.lane))

    def checks(self):
        return [event for event in self.trace.events if isinstance(event, Check)]

    def ladders(self):
        traces = [each for each in self.traces if each.request.method != "REGISTER"]
        return "\n".join(ladder.render(trace) for trace in (traces or self.traces)[-6:])

    # The end

    def left_over(self):
        stats = self.cscf.stats()
        left = {name: stats[name] for name in ("transactions", "dialogs", "registrations")}
        left |= {"timers": len(self.cscf.timers), "stored calls": len(self.store.dialogs.load())}
        left |= {"open traces": sum(trace.ended is None for trace in self.traces)}
        return {name: count for name, count in left.items() if count}

    def close(self):
        globalLogPublisher.removeObserver(self._logged)
        for phone in self.phones:
            phone.close()
        self.core.stop()
        self.network.settle()
        self.store.close()


def finish(*worlds):
    """Every message was read; and once all have hung up and left, nothing is left in a core."""
    if not worlds:
        return
    network, phones = worlds[0].network, [phone for world in worlds for phone in world.phones]
    for phone in phones:
        phone.expect_nothing()
    network.meddle = None
    for phone in phones:
        for call in phone.live_calls[:]:
            if call in phone.live_calls:
                call.hang_up()
                network.settle()
    network.advance(_QUIET_AFTER)
    for world in worlds:
        assert not world.cscf.calls, "a call is left over"
        for device in world.cscf.registrations.all():
            world.cscf.registrations.deactivate(device.user)
    network.settle()
    for phone in phones:
        phone.close()
    network.advance(_QUIET_AFTER)
    for world in worlds:
        assert not world.errors, "\n".join(world.errors)
        assert world.left_over() == {}


def _name(message):
    return message.method if isinstance(message, Request) else message.status
