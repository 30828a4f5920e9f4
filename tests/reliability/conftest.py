"""The real process, with phones on real sockets."""

import json
import sqlite3
from contextlib import closing

import pytest

from imscore.lab.scripted import ScriptedPhone
from imscore.lab.stage import LiveStage
from tests.support.process import TIMEOUT, CoreProcess
from tests.support.rules import diversion

SIMSERVS = (
    '<simservs xmlns="http://uri.etsi.org/ngn/params/xml/simservs/xcap"'
    ' xmlns:cp="urn:ietf:params:xml:ns:common-policy">{}</simservs>'
)


class Site(CoreProcess):
    """A core, and what its users do to it."""

    def __init__(self, folder, stage):
        super().__init__(folder, settings={"cw.max_calls": 1000})
        self.stage, self.phones = stage, []

    def phone(self, user, register=True):
        self.phones.append(phone := ScriptedPhone(self.stage, user, self.address))
        phone.patience = TIMEOUT
        if register:
            phone.register()
        return phone

    def set_timer(self, user, seconds):
        """An XCAP write."""
        document = SIMSERVS.format(diversion(timer=seconds))
        headers = {"Content-Type": "application/vnd.etsi.simservs+xml"}
        return self.http("PUT", _document(user), document, headers, user)

    def set_waiting(self, user, is_active):
        """An XCAP write of one element, or with None its removal."""
        path = f"{_document(user)}/~~/simservs/communication-waiting"
        if is_active is None:
            return self.http("DELETE", path, user=user)
        element = f'<communication-waiting active="{str(is_active).lower()}"/>'
        return self.http("PUT", path, element, {"Content-Type": "application/xcap-el+xml"}, user)

    def waiting(self, user):
        reply = self.http("GET", f"{_document(user)}/~~/simservs/communication-waiting", user=user)
        return None if reply.status == 404 else b'"true"' in reply.body

    def timer(self, user):
        text = self.http("GET", _document(user), user=user).body.decode()
        return int(text.partition("<NoReplyTimer>")[2].partition("<")[0])

    def nms(self, user, method, path, body=None):
        headers = {"Content-Type": "application/json", "Accept": "application/json"}
        url = f"/nms/v1/base/sip:{user}@ims.test{path}"
        return self.http(method, url, body and json.dumps(body), headers, user)

    def entries(self, user):
        """The path of each entry of the user's call log."""
        wanted = {"selectionCriteria": {"maxEntries": 100}}
        found = self.nms(user, "POST", "/objects/operations/search", wanted).json()["objectList"]
        ids = (each["resourceURL"].rpartition("/")[2] for each in found.get("object", ()))
        return [f"/objects/{each}" for each in ids]

    def assert_sound(self, file=None):
        with closing(sqlite3.connect(file or self.db)) as db:
            assert db.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
            assert db.execute("PRAGMA foreign_key_check").fetchall() == []


def _document(user):
    return f"/xcap-root/simservs.ngn.etsi.org/users/sip:{user}@ims.test/simservs.xml"


@pytest.fixture
def core(tmp_path):
    with closing(LiveStage()) as stage, Site(tmp_path, stage) as site:
        yield site
        for phone in site.phones:
            phone.close()
    assert "Traceback" not in site.log
