"""Whoever is at the far end of a wire."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from imscore.sip import Message, Request
from imscore.stack import Flow
from imscore.trace.record import P_CSCF, S_CSCF, Trace

if TYPE_CHECKING:
    from imscore.cscf.registration.devices import Binding


@dataclass(slots=True)
class Party:
    """A phone, an application server or a peer. `name` is its lane in the trace."""

    name: str
    flow: Flow
    kind: Literal["phone", "server", "peer"] = "phone"
    trusted: bool = False
    #: The subscriber whose side of the call this is.
    user: str | None = None
    device: Binding | None = None
    #: A server that has not record-routed: what is for it goes from the core to the core.
    is_passed_by: bool = False

    @staticmethod
    def of(device: Binding) -> Party:
        return Party(device.user, device.flow, "phone", False, device.user, device)

    def heard(self, trace: Trace, on_wire: Message, inside: Message | None = None) -> None:
        """Record a message from the party, and what the P-CSCF made of it if it got that far."""
        if self.kind != "phone":
            if not self.is_passed_by:
                trace.hop(self.name, S_CSCF, on_wire, self.flow)
            return
        trace.hop(self.name, P_CSCF, on_wire, self.flow)
        if inside is not None:
            trace.hop(P_CSCF, S_CSCF, inside)

    def told(self, trace: Trace, on_wire: Message, inside: Message | None = None) -> None:
        """Record a message to the party, and what the P-CSCF made it from."""
        if self.kind != "phone":
            if not self.is_passed_by:
                trace.hop(S_CSCF, self.name, on_wire, self.flow)
            return
        if inside is not None:
            trace.hop(S_CSCF, P_CSCF, inside)
        trace.hop(P_CSCF, self.name, on_wire, self.flow)

    def observe(self, trace: Trace, message: Message, outgoing: bool) -> None:
        """Record what a transaction sent or absorbed by itself."""
        passes = isinstance(message, Request) and message.method == "CANCEL"
        (self.told if outgoing else self.heard)(trace, message, message if passes else None)
