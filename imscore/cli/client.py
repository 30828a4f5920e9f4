"""How a command calls the admin API of the core that runs on its database."""

import http.client
import json
from typing import Any
from urllib.parse import urlencode, urlsplit

import click

from imscore.cli import Target

_START = "start one with `twistd -n imscore`, or name its database with --db"


class Refused(click.ClickException):
    """The core's own words on why."""

    def __init__(self, status: int, why: str) -> None:
        super().__init__(why)
        self.status = status


class Client:
    """Every failure is a ClickException that says what to do. No proxy is ever used."""

    def __init__(self, target: Target) -> None:
        url = target.store.core_url if target.db.exists() else None
        if url is None:
            raise click.ClickException(f"no core runs on {target.db}; {_START}")
        self.url, self._token = url, target.admin_token

    def get(self, path: str, **query: object) -> Any:
        return self.request("GET", f"{path}?{urlencode(query)}" if query else path)

    def request(self, method: str, path: str, body: object = None, timeout: float = 30) -> Any:
        """`body` is sent as JSON. The answer is JSON parsed, text decoded, or else bytes."""
        authorization = b"Bearer " + self._token.encode(errors="surrogateescape")
        headers = {"Authorization": authorization, "Content-Type": b"application/json"}
        connection = http.client.HTTPConnection(urlsplit(self.url).netloc, timeout=timeout)
        try:
            connection.request(method, path, None if body is None else json.dumps(body), headers)
            response = connection.getresponse()
            answer = _decoded(response.headers.get_content_type(), response.read())
        except TimeoutError:
            why = f"the core at {self.url} has not answered in {timeout:g} seconds"
            raise click.ClickException(why) from None
        except (OSError, ValueError, http.client.HTTPException):
            raise click.ClickException(f"no core answers at {self.url}; {_START}") from None
        finally:
            connection.close()
        if response.status == 401:
            raise Refused(
                401,
                f"the core at {self.url} has another admin token; "
                "set IMSCORE_ADMIN_TOKEN as it was set for the core",
            )
        if response.status >= 300:
            said = answer.get("error") if isinstance(answer, dict) else None
            raise Refused(response.status, said or f"{self.url}{path} answers {response.status}")
        return answer


def _decoded(media_type: str, data: bytes) -> Any:
    if data and media_type == "application/json":
        return json.loads(data)
    return data.decode(errors="replace") if media_type.startswith("text/") else data
