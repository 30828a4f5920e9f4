"""Every way in which the operator's input can be wrong, as one kind of answer."""

from __future__ import annotations

import re
from typing import NamedTuple

from imscore.lab.builtin import LabError
from imscore.profile.simservs import Invalid
from imscore.profile.xml import XmlError
from imscore.store import Conflict, StoreError, SubscriberError
from imscore.web import HttpError

REFUSALS = (HttpError, LabError, SubscriberError, XmlError, Invalid, StoreError)


class Refusal(NamedTuple):
    status: int
    why: str
    #: Where in the XML or CSV that was sent.
    line: int | None = None

    @classmethod
    def of(cls, error: Exception) -> Refusal:
        if isinstance(error, HttpError):
            return cls(error.code, error.why)
        if isinstance(error, LabError):
            return cls(error.status, str(error))
        status = 503 if isinstance(error, StoreError) else 409 if type(error) is Conflict else 400
        line = re.match(r"line (\d+): ", str(error))
        return cls(status, str(error), int(line[1]) if line else None)

    def without_line(self) -> Refusal:
        """For someone who sees a form, and not the document."""
        return Refusal(self.status, self.why.removeprefix(f"line {self.line}: "))
