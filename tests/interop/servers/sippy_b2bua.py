"""Sippy as a B2BUA application server on 127.0.0.1: `python sippy_b2bua.py PORT`.

Its second leg has another Call-ID, tag, CSeq, Contact, From host and To host.
"""

import sys

from sippy.CCEvents import CCEventTry
from sippy.Core.EventDispatcher import ED2
from sippy.SipConf import SipConf
from sippy.SipHeader import SipHeader
from sippy.SipLogger import SipLogger
from sippy.SipTransactionManager import SipTransactionManager
from sippy.UA import UA

CARRIED = ("p-asserted-identity", "privacy", "history-info")


class Bridge:
    def __init__(self, invite):
        back = invite.getHFBodys("route")[1]
        self.extra = [SipHeader(name="route", body=back.getCopy())]
        self.extra += [header for name in CARRIED for header in invite.getHFs(name)]
        self.first = UA(config, self.passed)
        self.second = UA(config, self.passed, nh_address=back.getUrl().getAddr())

    def passed(self, event, leg):
        if isinstance(event, CCEventTry):
            event = CCEventTry((None, *event.getData()[1:]))  # None for a new Call-ID
            event.extra_headers = self.extra
        (self.second if leg is self.first else self.first).recvEvent(event)


def requested(request, transaction):
    if request.getHFBody("to").getTag():
        return request.genResponse(481, "Call/Transaction Does Not Exist"), None, None
    if request.getMethod() != "INVITE":
        return request.genResponse(200, "OK"), None, None
    return Bridge(request).first.recvRequest(request, transaction)


if __name__ == "__main__":
    SipConf.my_address, SipConf.my_port = "127.0.0.1", int(sys.argv[1])
    config = {"_sip_address": SipConf.my_address, "_sip_port": SipConf.my_port}
    config["_sip_logger"] = SipLogger("b2bua")
    config["_sip_tm"] = SipTransactionManager(config, requested)
    ED2.loop()
