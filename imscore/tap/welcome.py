"""What a newcomer needs to know at start."""

from collections.abc import Mapping
from ipaddress import IPv4Address, IPv6Address
from typing import Any
from urllib.parse import quote

from imscore.core import Core
from imscore.sip.uri import bracketed
from imscore.stack.settings import SipSettings
from imscore.store import Store
from imscore.tap.log import log_name


def welcome(
    core: Core,
    store: Store,
    bind: IPv4Address | IPv6Address,
    url: str,
    token: str,
    twistd: Mapping[str, Any],
) -> str:
    everywhere = ", on every address of this machine" if bind.is_unspecified else ""
    user = f"sip:USER@{store.domain}"
    advertised = core.cscf.settings[SipSettings].advertise
    log = None if twistd["syslog"] or twistd["logger"] else log_name(twistd)
    topics = {
        "SIP server": [f"{bracketed(str(bind))}:{core.sip_port} (UDP, TCP and TLS{everywhere})"],
        "WebSocket": [f"{url.replace('http', 'ws', 1)}/sip (wss:// too)"],
        "Certificate": [f"{url}/certificate.pem"],
        "Advertised as": [advertised] if advertised else [],
        "Domain": [store.domain],
        "Demo accounts": _demo_accounts(store),
        "Built-in phones": [f"{p.name:<13}{p.number:<5}{p.purpose}" for p in core.lab.phones],
        "Console": [f"{url}/?token={quote(token, safe='', errors='surrogateescape')}"],
        "XCAP": [f"{url}/xcap-root/simservs.ngn.etsi.org/users/{user}/simservs.xml"],
        "Call log": [f"{url}/nms/v1/base/{user} (the base of its API)"],
        "Admin API": [f"{url}/api/ (`imscore token` prints its bearer token)"],
        "Database": [store.database.path],
        "Log": [log] if log else [],
        "To stop": ["Ctrl-C"] if twistd["nodaemon"] else [],
    }
    if twistd["pidfile"] and not twistd["nodaemon"]:
        topics["To stop"] = [f"kill $(cat {twistd['pidfile']})"]
    lines = [
        f"  {'' if n else topic:<17}{line}"
        for topic, texts in topics.items()
        for n, line in enumerate(texts)
    ]
    return "\n".join(["", "imscore is running.", "", *lines, ""])


def _demo_accounts(store: Store) -> list[str]:
    passwords = store.demo_passwords()
    return [
        f"{user:<13}{subscriber.number or '':<14}password {password}"
        for user, password in passwords.items()
        if (subscriber := store.subscribers.get(user))
    ]
