"""The operator's side of HTTP: the health check, the admin API, metrics and the web console."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from imscore.console import pages
from imscore.console.api import Api
from imscore.console.gate import Gate
from imscore.console.operations import Operations
from imscore.console.router import Router
from imscore.lab.check.grader import Grader
from imscore.web import Mounts

if TYPE_CHECKING:
    from imscore.cscf.element import Cscf
    from imscore.lab.builtin import Lab

__all__ = ["Console"]


class Console:
    def __init__(self, reactor: Any, cscf: Cscf, lab: Lab, admin_token: str) -> None:
        operations = Operations(cscf, lab)
        gate = Gate(admin_token, cscf.store.secret)
        self._grader = Grader(reactor, cscf)
        self.api = Api(operations, self._grader).application
        self.pages = pages.application(reactor, operations, gate)
        api, web = (Router(each, gate, cscf.store.refresh) for each in (self.api, self.pages))
        self.mounts: Mounts = {"healthz": api, "api": api, "metrics": api, "": web}

    def stop(self) -> None:
        self._grader.stop()
