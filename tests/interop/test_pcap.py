import subprocess

from imscore.trace.pcap import capture
from imscore.trace.record import P_CSCF
from tests.support import needs, tshark
from tests.support.traces import Wire, diverted_call, invite, trace_of

FIELDS = ("_ws.col.Source", "_ws.col.Destination", "sip.Method", "sip.Status-Code")
COMPLAINTS = "_ws.expert.message"


def test_tshark_reads_what_crossed_the_wire():
    ports = ("udp.srcport", "udp.dstport", "tcp.srcport", "tcp.dstport")
    packets = tshark.decode(
        b"".join(capture(diverted_call())), "frame.time_epoch", *FIELDS[2:], *ports, COMPLAINTS
    )
    assert {float(packet[0]) for packet in packets} == {1_700_000_000.0}
    assert [packet[1:] for packet in packets] == [
        ("INVITE", "", "5071", "5060", "", "", ""),
        ("", "100", "5060", "5071", "", "", ""),
        ("INVITE", "", "", "", "5060", "5073", ""),
        ("", "200", "", "", "5073", "5060", ""),
        ("", "200", "5060", "5071", "", "", ""),
    ]


def test_tshark_reads_the_inner_hops():
    packets = tshark.decode(b"".join(capture(diverted_call(), inner=True)), *FIELDS)
    assert len(packets) == 15
    assert packets[2:4] == [
        ("192.0.2.1", "192.0.2.2", "INVITE", ""),
        ("192.0.2.2", "192.0.2.3", "INVITE", ""),
    ]


def test_tshark_reads_every_transport_address_family_and_size():
    request = invite()
    trace = trace_of(request, Wire("udp", "2001:db8::7", 5071, "::1"))
    for wire in (
        Wire("tls", "::1", 40001, "127.0.0.1", 5061),
        Wire("ws", "127.0.0.1", 40002, local_port=8080),
        Wire("tcp", "as.example", 5090),
    ):
        trace.hop(P_CSCF, "bob", request, wire)
    trace.hop(P_CSCF, "bob", request.with_body("text/plain", b"x" * 65_300), wire)
    assert tshark.decode(b"".join(capture(trace)), *FIELDS[:3], COMPLAINTS) == [
        ("2001:db8::7", "::1", "INVITE", ""),
        ("::ffff:127.0.0.1", "::1", "INVITE", ""),
        ("127.0.0.1", "127.0.0.1", "INVITE", ""),
        ("127.0.0.1", "192.0.2.3", "INVITE", ""),
        ("127.0.0.1", "192.0.2.3", "INVITE", ""),
    ]


def test_sngrep_reads_the_call(tmp_path):
    trace = diverted_call()
    (tmp_path / "call.pcap").write_bytes(b"".join(capture(trace)))
    command = [needs.program("sngrep"), "-F", "-N", "-q", "-I", "call.pcap", "-O", "found.pcap"]
    subprocess.run(command, cwd=tmp_path, check=True, timeout=30, stdin=subprocess.DEVNULL)
    assert (tmp_path / "found.pcap").read_bytes().count(trace.request.call_id.encode()) == 5
