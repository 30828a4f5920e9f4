"""The GSM grammar of a code: a procedure, a service, up to three fields, and #."""

import re
from enum import Enum
from typing import NamedTuple

MAX_LENGTH = 128

_CODE = re.compile(r"(\*\*|\*#|##|\*|#)([0-9]{2,3})((?:\*[^*#]*){0,3})#")


class CodeError(ValueError):
    """Why a code cannot be carried out, in words for whoever dialled it."""


class Procedure(Enum):
    ACTIVATE = "*"
    DEACTIVATE = "#"
    ERASE = "##"
    INTERROGATE = "*#"


class Code(NamedTuple):
    procedure: Procedure
    service: str
    fields: tuple[str, ...]

    @staticmethod
    def parse(dialled: str) -> "Code":
        if len(dialled) > MAX_LENGTH:
            raise CodeError(f"a code has {MAX_LENGTH} characters at most")
        match = _CODE.fullmatch(dialled)
        if not match:
            raise CodeError("a code looks like *21*target#, #21#, ##21# or *#21#")
        # Registration (**) is activation with a target.
        procedure = Procedure(match[1].replace("**", "*"))
        return Code(procedure, match[2], tuple(match[3].split("*")[1:]))
