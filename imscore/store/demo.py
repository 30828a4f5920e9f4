"""The subscribers that a new database starts with."""

from imscore.files import etc_file
from imscore.sip import digest
from imscore.store import spreadsheet
from imscore.store.documents import Documents
from imscore.store.subscribers import Subscribers

_SHARED, _SHARERS = "sales", ("alice", "bob")


def populate(subscribers: Subscribers, documents: Documents, domain: str) -> None:
    subscribers.import_csv(etc_file("subscribers.csv").read_bytes())

    def link(user: str, element: str, *others: str) -> None:  # TS 24.174 4.8.2
        lines = "".join(
            f'    <{element} Activated="true">sip:{other}@{domain}</{element}>\n'
            for other in others
        )
        end = f'  <multi-identity active="true">\n{lines}  </multi-identity>\n</simservs>'
        data = documents.default("simservs").replace(b"</simservs>", end.encode())
        documents.put(user, "simservs", data)

    link(_SHARED, "Delegated-user", *_SHARERS)
    for user in _SHARERS:
        link(user, "Shared-identity", _SHARED)


def passwords_in_use(subscribers: Subscribers) -> dict[str, str]:
    """The demo subscribers who still have the password that everyone knows, with it."""
    found = {}
    for row in spreadsheet.read(etc_file("subscribers.csv").read_bytes()):
        login, password = subscribers.login(row.user), row.cells["password"]
        if login and login.secrets.get("MD5") == digest.ha1(
            "MD5", row.user, login.subscriber.domain, password
        ):
            found[row.user] = password
    return found
