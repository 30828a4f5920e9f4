"""A diverted call written out hop by hop, for the tests of its views."""

from typing import NamedTuple

from imscore.sip import Address, Request, Uri
from imscore.trace.record import P_CSCF, S_CSCF, Tracer


class Wire(NamedTuple):
    transport: str
    host: str
    port: int
    local_host: str = "127.0.0.1"
    local_port: int = 5060


class Verdict(NamedTuple):
    priority: int
    server_name: str
    matched: bool
    why: str


ALICE = Wire("udp", "127.0.0.1", 5071)
CAROL = Wire("tcp", "127.0.0.1", 5073)


def invite(method="INVITE", name="Alice"):
    sender = Address(Uri.parse("sip:alice@ims.test"), name)
    request = Request.new(method, sender, Uri.parse("sip:bob@ims.test"))
    return request.with_header("Via", "SIP/2.0/UDP 127.0.0.1:5071;branch=z9hG4bK1")


def trace_of(request, wire=ALICE, tracer=None):
    trace = (tracer or Tracer(lambda: 1_700_000_000.0)).begin(request)
    trace.caller, trace.callee = "alice", "bob"
    trace.hop("alice", P_CSCF, request, wire)
    return trace


def diverted_call(tracer=None):
    request = invite().with_header("P-Preferred-Identity", "<tel:+12025550101>")
    trace = trace_of(request, tracer=tracer)
    trace.hop(P_CSCF, "alice", request.response(100), ALICE)
    request = request.without("P-Preferred-Identity")
    request = request.with_header("P-Asserted-Identity", "<tel:+12025550101>")
    trace.hop(P_CSCF, S_CSCF, request)
    trace.check("bob", "terminating", Verdict(10, "sip:ect.as.ims.test", False, "not a REFER"))
    trace.check("bob", "terminating", Verdict(20, "sip:barring.as.ims.test", True, "an INVITE"))
    trace.hop(S_CSCF, "barring", request)
    trace.hop("barring", S_CSCF, request)
    trace.check("bob", "terminating", Verdict(30, "sip:cdiv.as.ims.test", True, "an INVITE"))
    trace.hop(S_CSCF, "cdiv", request)
    trace.note("cdiv", "rule cfu forwards to carol", "TS 24.604 4.5.2.6.2")
    request = request.with_uri(Uri.parse("sip:carol@ims.test;cause=302"))
    trace.hop("cdiv", S_CSCF, request)
    trace.hop(S_CSCF, P_CSCF, request)
    trace.hop(P_CSCF, "carol", request, CAROL)
    answer = request.response(200)
    trace.hop("carol", P_CSCF, answer, CAROL)
    trace.hop(P_CSCF, S_CSCF, answer)
    trace.hop(S_CSCF, "cdiv", answer)
    trace.hop("cdiv", S_CSCF, answer)
    trace.hop(S_CSCF, P_CSCF, answer)
    trace.hop(P_CSCF, "alice", answer, ALICE)
    trace.status, trace.outcome, trace.answered = 200, "answered by carol", trace.started
    return trace
