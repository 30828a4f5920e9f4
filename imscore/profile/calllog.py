"""One call as one user's network call log keeps it (TS 24.174 A.4)."""

from typing import Literal, NamedTuple

#: The values of Call-Disposition that A.4.4 lists. Outgoing calls use the same ones.
Disposition = Literal["ANSWERED", "LEFT_MESSAGE", "HUNG_UP", "REJECTED", "BUSY", "BLACKLISTED"]


class CallRecord(NamedTuple):
    """What is known of a call once it has ended."""

    #: The subscriber whose log this goes into.
    user: str
    direction: Literal["In", "Out"]
    #: The two parties as URIs; the user's own side is the shared identity where one was used.
    caller: str
    callee: str
    #: When the call began, in seconds since 1970.
    started: float
    disposition: Disposition
    #: The final response to the INVITE.
    status: int
    #: Whole seconds from the answer to the end.
    duration: int = 0
    media: Literal["audio", "video"] = "audio"
    #: The user's device that made, answered or refused the call, if one did.
    device: str = ""
    diverted_to: str = ""


class OpenCall(NamedTuple):
    """An answered call, whose record lacks only its duration."""

    record: CallRecord
    answered: float

    def ended(self, now: float) -> CallRecord:
        return self.record._replace(duration=round(max(now - self.answered, 0)))
