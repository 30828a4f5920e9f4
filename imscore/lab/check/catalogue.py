"""The checks, in the order in which they run. What is known to hang a phone comes last."""

from collections.abc import Awaitable, Callable
from typing import Any, NamedTuple

from imscore.lab.check import calls, transfers
from imscore.lab.check.sitting import Sitting

Scenario = Callable[[Sitting], Awaitable[Any]]


class Check(NamedTuple):
    """A scenario is played once, however many checks judge what it returns."""

    name: str
    clause: str
    title: str
    scenario: Scenario
    judge: Callable[[Any], str] = str


CHECKS = (
    Check("call", "RFC 3261 13.3", "Takes a plain call", calls.plain_call),
    Check("diverted-call", "TS 24.604 4.5.2.15", "Takes a diverted call", calls.diverted_call),
    Check("forwarded-181", "TS 24.604 4.5.2.1", "Keeps its own call through a 181",
          calls.forwarded_call),
    Check("diversion-notice", "TS 24.604 4.5.2.16", "Takes the MESSAGE that tells of a diversion",
          calls.diversion_notice),
    Check("hold", "RFC 3264 6.1", "Is held and resumed", calls.hold),
    Check("second-call", "TS 24.615 4.5.5.3", "Rings for a second call, and keeps the first",
          calls.second_call, calls.is_presented),
    Check("waiting-alert", "TS 24.615 4.5.5.3.2", "Tells the second caller that the call waits",
          calls.second_call, calls.says_waiting),
    Check("identity-in", "TS 24.174 4.5.3.6", "Takes a call with Additional-Identity",
          calls.identity_in),
    Check("identity-out", "TS 24.174 4.5.3.1", "Calls with Additional-Identity",
          calls.identity_out),
    Check("answered-elsewhere", "RFC 3326 3.1", "Is cancelled when another device answers",
          calls.answered_elsewhere),
    Check("transfer-blind", "TS 24.629 4.5.2.5.1", "Follows a REFER",
          transfers.blind, transfers.calls_target),
    Check("transfer-hold", "TS 24.629 4.5.2.5.1", "Holds the transferor meanwhile",
          transfers.blind, transfers.holds_transferor),
    Check("transfer-referred-by", "TS 24.629 4.4", "Passes Referred-By to the target",
          transfers.blind, transfers.names_referrer),
    Check("transfer-notify", "TS 24.629 4.5.2.5.1", "Reports to the transferor by NOTIFY",
          transfers.blind, transfers.notifies),
    Check("transfer-assured", "TS 24.629 4.5.2.5.1", "Returns to the transferor if it fails",
          transfers.assured),
    Check("transfer-3pcc", "TS 24.629 4.5.2.5.2", "Is transferred by a re-INVITE without an offer",
          transfers.third_party_control),
    Check("transfer-replaces", "TS 24.629 4.4", "Follows a REFER with Replaces",
          transfers.with_replaces),
    Check("transfer-target-dialog", "TS 24.629 4.4", "Follows a REFER from outside the call",
          transfers.outside_dialog),
    Check("target-call", "TS 24.629 4.5.2.17", "Takes a call that was transferred to it",
          transfers.target),
    Check("waiting-body", "TS 24.615 4.5.5.3.2", "Takes a second call with the waiting body",
          calls.waiting_body),
    Check("target-replaces", "TS 24.629 4.4", "Lets a transferred call replace a consultation",
          transfers.replaced),
)  # fmt: skip
