"""How a check can end. It passes by returning what the phone did, or raises one of these."""

from imscore.sip import Response

PASS = "pass"

#: The ways in which SIP lets a phone say that it lacks a method, an extension or a type of body.
_LACKING = (405, 415, 416, 420, 501)


class Finding(Exception):
    verdict: str


class Fail(Finding):
    """The phone broke the clause."""

    verdict = "fail"


class NotSupported(Finding):
    """The phone lacks the feature, and did not pretend otherwise."""

    verdict = "not supported"


class Skipped(Finding):
    """The check needs a person at the phone, or a phone that rings before it answers."""

    verdict = "skipped"


class Inconclusive(Finding):
    """The check did not get as far as its question."""

    verdict = "inconclusive"


VERDICTS = (PASS, Fail.verdict, NotSupported.verdict, Skipped.verdict, Inconclusive.verdict)


def said(response: Response) -> str:
    return f"{response.status} {response.phrase[:60]}"


def refusal(response: Response, what: str, *also_lacking: int) -> Finding:
    """What it means that the phone refused `what`."""
    kind = NotSupported if response.status in (*_LACKING, *also_lacking) else Fail
    return kind(f"{said(response)} to {what}")
