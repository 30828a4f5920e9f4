"""The web console. Every page is whole HTML; the script only fetches it again."""

from typing import Any

from imscore.console.gate import Gate
from imscore.console.operations import Operations
from imscore.console.pages.calls import CallPages
from imscore.console.pages.overview import Overview
from imscore.console.pages.services import ServicePages
from imscore.console.pages.subscribers import SubscriberPages
from imscore.console.pages.view import View, static
from imscore.console.router import Application

_STATIC = "/static/<name>"


def application(reactor: Any, operations: Operations, gate: Gate) -> Application:
    view = View(reactor, operations.store.domain)
    routes = {
        _STATIC: {"GET": static},
        **Overview(view, operations, gate).routes,
        **CallPages(view, operations).routes,
        **SubscriberPages(view, operations).routes,
        **ServicePages(view, operations).routes,
    }
    # The page that asks for the token needs the stylesheet.
    return Application(routes, view.refuse, public=(_STATIC,), is_pages=True)
