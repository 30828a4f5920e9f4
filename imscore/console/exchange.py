"""One request: what it asks, and the ways to answer it."""

import json
from collections.abc import Sequence
from functools import cached_property
from io import BytesIO
from typing import Any, TypeVar
from urllib.parse import quote, unquote, urlencode

from twisted.web.iweb import IRequest
from werkzeug.exceptions import RequestEntityTooLarge
from werkzeug.formparser import FormDataParser
from werkzeug.http import parse_options_header

from imscore.web import HttpError, body_of, header_of, reply

T = TypeVar("T", bound=str)

MAX_FIELDS = 500

_TRUTHS = {"": False, "0": False, "false": False, "1": True, "true": True}


class Exchange:
    def __init__(self, request: IRequest) -> None:
        self.request = request
        self.path = unquote(request.path.decode())

    @property
    def body(self) -> bytes:
        return body_of(self.request)

    def json_object(self) -> dict[str, Any]:
        """The body as a JSON object. An empty body is an empty one."""
        try:
            found = json.loads(self.body if self.body.strip() else b"{}")
        except json.JSONDecodeError as error:
            where = f"line {error.lineno}, column {error.colno}"
            raise HttpError(400, f"The body is not JSON: {error.msg} ({where}).") from None
        except (ValueError, RecursionError):
            raise HttpError(400, "The body is not JSON in UTF-8, or is beyond reason.") from None
        if not isinstance(found, dict):
            raise HttpError(400, "The body must be a JSON object.")
        return found

    def text(self, name: str) -> str:
        """A parameter of the query."""
        value: bytes = self.request.args.get(name.encode(), [b""])[0]
        return value.decode(errors="replace").strip()

    def choice(self, name: str, choices: Sequence[T], default: T) -> T:
        given = self.text(name) or default
        for choice in choices:
            if choice == given:
                return choice
        raise HttpError(400, f"{name} must be one of {', '.join(choices)}.")

    def flag(self, name: str) -> bool:
        if (value := _TRUTHS.get(self.text(name).lower())) is None:
            raise HttpError(400, f"{name} must be true or false.")
        return value

    def number(self, name: str, default: int) -> int:
        given = self.text(name)
        if given and not (given.isascii() and given.isdigit() and len(given) < 10):
            raise HttpError(400, f"{name} must be a whole number.")
        return int(given or default)

    def field(self, name: str, strip: bool = True) -> str:
        """A field of the form that was sent."""
        value: str = self._form[0].get(name, "")
        return value.strip() if strip else value

    def upload(self, name: str) -> bytes:
        if not (file := self._form[1].get(name)):
            raise HttpError(400, "Choose a file first.")
        data: bytes = file.read()
        return data

    @cached_property
    def _form(self) -> tuple[Any, Any]:
        body = self.body
        kind, options = parse_options_header(header_of(self.request, "Content-Type"))
        parser = FormDataParser(lambda *_, **__: BytesIO(), max_form_parts=MAX_FIELDS)
        try:
            return parser.parse(BytesIO(body), kind, len(body), options)[1:]
        except RequestEntityTooLarge:
            raise HttpError(413, f"A form may have {MAX_FIELDS} fields at most.") from None

    def send(self, body: bytes | str, content_type: str, status: int = 200) -> bytes:
        if isinstance(body, str):
            body, content_type = body.encode(errors="replace"), f"{content_type}; charset=utf-8"
        return reply(self.request, status, body, content_type)

    def json(self, value: Any, status: int = 200) -> bytes:
        return self.send(json.dumps(value).encode() + b"\n", "application/json", status)

    def download(self, body: bytes | str, content_type: str, name: str) -> bytes:
        self.request.setHeader("Content-Disposition", f'attachment; filename="{name}"')
        return self.send(body, content_type)

    def redirect(self, path: str, **query: object) -> bytes:
        self.request.setHeader("Location", quote(path) + (f"?{urlencode(query)}" if query else ""))
        return self.nothing(303)

    def nothing(self, status: int = 204) -> bytes:
        return reply(self.request, status)
