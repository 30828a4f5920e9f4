"""The torture messages of RFC 4475 and RFC 5118, with the outcomes listed beside them."""

import csv
import re
from typing import NamedTuple

from tests.support import needs

#: With the number of messages in each.
SUITES = {"rfc4475": 49, "rfc5118": 12}


class Case(NamedTuple):
    name: str
    data: bytes
    is_valid: bool
    #: Each is a status, "accept" or "drop".
    outcomes: list[str]


def cases(suite):
    table = needs.samples(suite, "expected.tsv").read_text().splitlines()
    found = []
    for row in csv.DictReader(table, delimiter="\t"):
        data = needs.samples(suite, row["file"]).read_bytes()
        data = _for_the_wire(data) if suite == "rfc5118" else data
        outcomes = row["expected"].replace("error", "400").split(" or ")
        found.append(
            Case(row["file"].removesuffix(".dat"), data, row["class"] == "valid", outcomes)
        )
    assert len(found) == SUITES[suite]
    return found


def _for_the_wire(data):
    """The archive of RFC 5118 has bare line feeds and wrong lengths."""
    head, _, body = data.replace(b"\n", b"\r\n").partition(b"\r\n\r\n")
    head = re.sub(rb"(Content-Length: *)\d+", rb"\g<1>%d" % len(body), head.rstrip())
    return head + b"\r\n\r\n" + body
