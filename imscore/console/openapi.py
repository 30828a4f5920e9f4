"""The admin API in OpenAPI 3.1. Tests hold it against the routes and against real answers."""

import re
from importlib.metadata import version
from typing import Any

from imscore.profile.subscriber import PROFILES
from imscore.trace.layout import DETAILS
from imscore.trace.search import SHOWS

Json = dict[str, Any]

_JSON, _XML, _CSV, _PLAIN = "application/json", "application/xml", "text/csv", "text/plain"


def _of(*types: str, **more: Any) -> Json:
    return {"type": types[0] if len(types) == 1 else list(types), **more}


def _record(**properties: Json) -> Json:
    return _of("object", properties=properties, required=list(properties))


def _list(items: Json) -> Json:
    return _of("array", items=items)


def _named(schema: str) -> Json:
    return {"$ref": f"#/components/schemas/{schema}"}


_TEXT, _NUMBER, _FLAG = _of("string"), _of("integer"), _of("boolean")
_TEXTS, _MAYBE_TEXT = _list(_TEXT), _of("string", "null")
_TIME = _of("string", "null", format="date-time")
_WHO = _of("string", description="A user name, an alias, a number or a URI.")
_KEY = _of("string", description="32 hex digits.")

_ACCOUNT = {
    "number": _MAYBE_TEXT,
    "aliases": _TEXTS,
    "profile": {"enum": list(PROFILES)},
    "options": _of("object", description='Operator options, such as {"ect.allowed": false}.'),
    "private_identity": _MAYBE_TEXT,
}
_SUMMARY = {
    **dict.fromkeys(("id", "method", "call_id", "caller", "caller_name", "callee"), _TEXT),
    "status": _of("integer", "null", description="The final response to the first request."),
    "outcome": _TEXT,
    **dict.fromkeys(("started", "answered", "ended"), _TIME),
    **dict.fromkeys(("events_kept", "events_dropped"), _NUMBER),
}
_SCHEMAS = {
    "Error": _of(
        "object",
        properties={"error": _TEXT, "line": _of("integer", description="In the XML or CSV.")},
        required=["error"],
    ),
    "SubscriberChange": _of(
        "object",
        description="A field that is left out stays; null resets it.",
        properties={
            "password": _MAYBE_TEXT,
            **_ACCOUNT,
            "aka": _of(
                "object",
                "null",
                properties={"k": _KEY, "op": _KEY, "opc": _KEY, "amf": _TEXT, "sqn": _NUMBER},
            ),
        },
    ),
    "Subscriber": _record(
        user=_TEXT,
        **_ACCOUNT,
        aka=_of("object", "null", properties={"amf": _TEXT, "sqn": _NUMBER}),
        identities=_TEXTS,
        has_password=_FLAG,
        virtual=_FLAG,
    ),
    "Registration": _record(
        **dict.fromkeys(("id", "user", "contact", "instance", "user_agent"), _TEXT),
        kind={"enum": ["ims", "softphone"]},
        transport=_TEXT,
        address=_TEXT,
        reachable=_of("boolean", description="False once its connection has closed."),
        expires=_TIME,
    ),
    "Check": _record(
        id=_TEXT,
        user=_TEXT,
        state={"enum": ["running", "finished", "stopped"]},
        device=_of("object"),
        planned=_TEXTS,
        prompt=_of("object", "null", description="What the person at the phone is to do now."),
        checks=_list(_of("object", description="Its name, title, clause, verdict and detail.")),
    ),
    "Call": _record(**_SUMMARY),
    "Hop": _record(
        type={"const": "hop"},
        time=_TIME,
        **{"from": _TEXT, "to": _TEXT},
        wire=_of("object", "null", properties={"transport": _TEXT, "address": _TEXT}),
        message=_of("string", description="With stars for secrets."),
        added=_TEXTS,
        removed=_TEXTS,
    ),
    "Decision": _record(type={"const": "decision"}, time=_TIME, by=_TEXT, text=_TEXT, clause=_TEXT),
    "Verdict": _record(
        type={"const": "ifc"},
        time=_TIME,
        **dict.fromkeys(("user", "session_case", "server", "why"), _TEXT),
        priority=_NUMBER,
        matched=_FLAG,
    ),
}
_PARAMETERS = {
    "user": (_TEXT, "A user name, such as alice."),
    "identity": (_TEXT, "A user name, a number or a URI."),
    "device": (_TEXT, "The id of a registration."),
    "id": (_TEXT, "The id of a call, or `latest`."),
    "name": (_TEXT, "The name of a story."),
    "run": (_TEXT, "The id of a check."),
    "show": ({"enum": list(SHOWS)}, "`calls` are INVITE, MESSAGE and failed REGISTER."),
    "q": (_TEXT, "Words that must all occur: a party, a status, a Call-ID."),
    "limit": (_of("integer", minimum=0), "At most so many."),
    "inner": (_FLAG, "Add the hops inside the core."),
    "detail": ({"enum": list(DETAILS)}, "Only the wire; the services that acted; everything."),
    "messages": (_FLAG, "Add each message in full."),
    "after": (_of("number"), "The `until` of the answer before."),
}


def _does(
    summary: str,
    gives: Json | str = "",
    takes: Json | str = "",
    query: str = "",
    statuses: str = "",
) -> Json:
    """A schema stands for JSON, and a text for that media type."""

    def content(body: Json | str) -> Json:
        return {"content": {body: {}} if isinstance(body, str) else {_JSON: {"schema": body}}}

    done = {"description": "Done.", **(content(gives) if gives else {})}
    responses = {
        **dict.fromkeys(statuses.split() or ["200" if gives else "204"], done),
        "default": {"description": "Refused; nothing has changed.", **content(_named("Error"))},
    }
    return {
        "summary": summary,
        "parameters": [_parameter(name, "query") for name in query.split()],
        **({"requestBody": {"required": True, **content(takes)}} if takes else {}),
        "responses": responses,
    }


def _parameter(name: str, place: str) -> Json:
    schema, text = _PARAMETERS[name]
    required = place == "path"
    return {"name": name, "in": place, "required": required, "schema": schema, "description": text}


_USER, _CALL = "/api/subscribers/{user}", "/api/calls/{id}"
_EVENT = {"oneOf": [_named("Hop"), _named("Decision"), _named("Verdict")]}
_COUNTS = "transactions dialogs registrations calls calls_answered calls_shed requests_refused"
_PATHS: dict[str, Json] = {
    "/healthz": {"get": _does("Whether SIP and HTTP are ready", _PLAIN) | {"security": []}},
    "/metrics": {"get": _does("Figures for Prometheus", _PLAIN)},
    "/api": {"get": _does("Where to start", _record(paths=_TEXTS))},
    "/api/openapi.json": {"get": _does("This description", _of("object"))},
    "/api/stats": {
        "get": _does("Live counts and totals", _record(**dict.fromkeys(_COUNTS.split(), _NUMBER)))
    },
    "/api/subscribers": {
        "get": _does("All subscribers", _record(subscribers=_list(_named("Subscriber"))))
    },
    "/api/subscribers.csv": {
        "get": _does("Export, with password hashes and keys", _CSV),
        "post": _does(
            "Import every row, or none",
            _record(added=_NUMBER, updated=_NUMBER, warning=_TEXT)
            | {"required": ["added", "updated"]},
            _CSV,
        ),
    },
    _USER: {
        "get": _does("A subscriber, without secrets", _named("Subscriber")),
        "put": _does(
            "Add or change", _named("Subscriber"), _named("SubscriberChange"), statuses="200 201"
        ),
        "delete": _does("Remove, with documents, registrations and call log"),
    },
    f"{_USER}/simservs": {
        "get": _does("The service settings (TS 24.623)", _XML),
        "put": _does("Replace them; a user's limits do not apply", _XML, _XML),
    },
    f"{_USER}/ifc": {
        "get": _does("The initial filter criteria (TS 29.228)", _XML),
        "put": _does("Replace them", _XML, _XML),
        "delete": _does("Go back to the default ones"),
    },
    "/api/subscribers/{identity}/delegates/{user}": {
        "put": _does("Share an identity with a user"),
        "delete": _does("Stop sharing it"),
    },
    "/api/registrations": {
        "get": _does("Registered devices", _record(registrations=_list(_named("Registration"))))
    },
    "/api/registrations/{user}": {"delete": _does("Deregister all devices of a user")},
    "/api/registrations/{user}/{device}": {"delete": _does("Deregister one device")},
    "/api/calls": {
        "get": _does("Newest first", _record(calls=_list(_named("Call"))), query="show q limit")
    },
    _CALL: {"get": _does("Every hop, decision and iFC", _record(**_SUMMARY, events=_list(_EVENT)))},
    f"{_CALL}/pcap": {"get": _does("The capture", "application/vnd.tcpdump.pcap", query="inner")},
    f"{_CALL}/svg": {"get": _does("The ladder as a picture", "image/svg+xml", query="detail")},
    f"{_CALL}/text": {"get": _does("The ladder as text", _PLAIN, query="detail messages")},
    f"{_CALL}/rows": {
        "get": _does(
            "The text ladder piece by piece, for following a call",
            _record(**_SUMMARY, headline=_TEXT, lanes=_TEXT, rows=_TEXT, until=_of("number")),
            query="detail messages after",
        )
    },
    "/api/lab": {
        "get": _does(
            "The built-in phones and the stories",
            _record(
                phones=_list(_record(name=_TEXT, number=_TEXT, purpose=_TEXT)),
                stories=_list(_record(name=_TEXT, title=_TEXT)),
            ),
        )
    },
    "/api/lab/calls": {
        "post": _does(
            "Have a built-in phone ring a user",
            _record(caller=_TEXT, callee=_TEXT, status=_NUMBER, outcome=_TEXT, call=_TEXT),
            _of("object", properties={"user": _WHO, "caller": _WHO}, required=["user"]),
        )
    },
    "/api/lab/checks": {
        "post": _does(
            "Start to check a registered phone; it stops unless it is polled every 10 seconds",
            _named("Check"),
            _of(
                "object",
                properties={
                    "user": _WHO,
                    "device": _TEXT,
                    "only": _TEXTS,
                    "skip": _TEXTS,
                    "unattended": _FLAG,
                    "wait": _of("number", minimum=1, maximum=600),
                },
                required=["user"],
            ),
            statuses="201",
        )
    },
    "/api/lab/checks/{run}": {
        "get": _does("How far the check has come", _named("Check")),
        "delete": _does("Stop it", _named("Check")),
    },
    "/api/lab/stories/{name}": {
        "post": _does(
            "Play a story, and answer when it is over",
            _record(
                **dict.fromkeys(("name", "title", "ladder"), _TEXT),
                passed=_FLAG,
                error=_MAYBE_TEXT,
                calls=_TEXTS,
                remarks=_TEXTS,
            ),
        )
    },
}


def description() -> Json:
    return {
        "openapi": "3.1.0",
        "info": {"title": "imscore admin API", "version": version("imscore")},
        "security": [{"token": []}],
        "paths": {
            path: {"parameters": [_parameter(n, "path") for n in re.findall(r"{(\w+)}", path)]}
            | operations
            for path, operations in _PATHS.items()
        },
        "components": {
            "schemas": _SCHEMAS,
            "securitySchemes": {
                "token": {"type": "http", "scheme": "bearer", "description": "`imscore token`"}
            },
        },
    }
