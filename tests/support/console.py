"""The operator at the console, with a browser that runs no script."""

import json
from urllib.parse import urlencode, urljoin

from lxml import html

from tests.support.web import Browser
from tests.support.world import TOKEN

ORIGIN = "http://127.0.0.1:8080"
BEARER = {"Authorization": f"Bearer {TOKEN}"}


def answer(world, method, path, body=b"", headers=BEARER, login=None):
    """The reply, even if the core takes its time over it."""
    body = json.dumps(body) if isinstance(body, dict) else body
    connection = Browser(world.core.site, login).start(method, path, body, headers)
    for step in range(400):
        if reply := connection.reply():
            connection.close()
            return reply
        world.advance(0.05 if step else 0)
    raise AssertionError(f"no response to {method} {path}")


class Page:
    def __init__(self, path, reply):
        self.path, self.status, self.headers = path, reply.status, reply.headers
        self.root = html.fromstring(reply.text)

    def text(self, where="//main"):
        return " ".join(" ".join(e.text_content() for e in self.root.xpath(where)).split())

    @property
    def alert(self):
        return self.text("//*[@role='alert']")

    def form_with(self, field):
        return self.root.xpath("//form[.//*[@name=$field]]", field=field)[0]

    def values(self, field):
        """What a browser would send of the form that has this field."""
        values = dict(self.form_with(field).form_values())
        # A browser drops the line break after <textarea>.
        return {n: v.removeprefix("\n").replace("\n", "\r\n") for n, v in values.items()}


class Operator:
    def __init__(self, world):
        self._world = world
        cookie = answer(world, "GET", f"/?token={TOKEN}", headers={}).headers["Set-Cookie"]
        self.cookie = {"Cookie": cookie.partition(";")[0]}

    def open(self, path):
        self._world.network.settle()
        return Page(path, answer(self._world, "GET", path, headers=self.cookie))

    def submit(self, page, changes):
        """Send the page's form that has these fields; None unticks a box."""
        page = self.open(page) if isinstance(page, str) else page
        field = next(iter(changes))
        action = urljoin(page.path, page.form_with(field).get("action", ""))
        return self.post(action, page.values(field) | changes)

    def post(self, path, fields=(), kind="application/x-www-form-urlencoded"):
        if not isinstance(fields, bytes):
            fields = urlencode({n: v for n, v in dict(fields).items() if v is not None})
        headers = self.cookie | {"Origin": ORIGIN, "Content-Type": kind}
        reply = answer(self._world, "POST", path, fields, headers)
        return self.open(reply.headers["Location"]) if reply.status == 303 else Page(path, reply)

    def upload(self, path, data):
        head = b'--x\r\nContent-Disposition: form-data; name="file"; filename="a.csv"\r\n\r\n'
        return self.post(path, head + data + b"\r\n--x--\r\n", "multipart/form-data; boundary=x")
