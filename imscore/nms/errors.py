"""Refusals, with the message ids of the OMA network APIs."""

from typing import Any

# The HTTP status and our wording for each id. Clients fill in the variables.
_MESSAGES = {
    "SVC0001": (503, "The service cannot do this now: %1"),
    "SVC0002": (400, "Missing or unusable value in %1"),
    "SVC0003": (400, "The value in %1 must be one of %2"),
    "SVC0004": (404, "There is nothing at %1"),
    "SVC0005": (409, "The value %1 in %2 is in use for something else"),
    "SVC1012": (409, "A later poll on this channel took the place of this one"),
    "SVC2008": (404, "There is no %1 %2"),
    "POL0001": (403, "Refused: %1"),
    "POL1023": (403, "A channel of type %1 is not offered, only %2"),
    "POL1030": (403, "The folder %1 cannot be renamed"),
    "POL1031": (403, "This cannot be created in the folder %1"),
}


class RequestError(Exception):
    """`detail` follows the standard text, where that alone would not name the cause."""

    def __init__(self, id: str, *variables: str, detail: str = "", status: int = 0) -> None:
        super().__init__(id, *variables)
        usual, text = _MESSAGES[id]
        self.status = status or usual
        kind = "policyException" if id.startswith("POL") else "serviceException"
        text = f"{text}: {detail}" if detail else text
        #: The content of a `requestError`.
        self.content: dict[str, Any] = {
            kind: {"messageId": id, "text": text, "variables": list(variables)}
        }


def unusable(part: str, why: str = "", status: int = 0) -> RequestError:
    return RequestError("SVC0002", part, detail=why, status=status)


def missing() -> RequestError:
    return RequestError("SVC0004", "Request-URI")


def refused(why: str) -> RequestError:
    return RequestError("POL0001", why)
