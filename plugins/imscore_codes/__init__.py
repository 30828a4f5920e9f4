"""Feature codes (TS 24.238): a phone without XCAP sets its services by dialling.

A code is carried out, answered with a tone, and confirmed by MESSAGE.
"""

import re
from copy import deepcopy

from imscore.appserver import Call, Service, StoreError
from imscore.profile import sharing
from imscore.profile.simservs import Invalid
from imscore.profile.xml import XmlError
from imscore.sip import Uri
from imscore_codes import forwarding, waiting
from imscore_codes.announcement import announce
from imscore_codes.code import Code, CodeError, Procedure

__all__ = ["FeatureCodes"]

_CLAUSE = "TS 24.238"
_SETTINGS = {code: module for module in (forwarding, waiting) for code in module.SERVICES}
_ONE_CALL = re.compile(r"([#*])31#(.+)", re.S)
#: What ends in # is a code, and so is one of ours without it. The rest may be another service's.
_OURS = re.compile(rf"[*#].*#|[*#]{{1,2}}(?:{'|'.join(_SETTINGS)})(?:[*#].*)?", re.S)


class FeatureCodes(Service):
    def originating(self, call: Call) -> None:
        uri = call.request.uri
        if not uri.user.startswith(("*", "#", "%")) or call.request.method != "INVITE":
            return
        dialled = uri.username.partition(";")[0]
        if match := _ONE_CALL.fullmatch(dialled):
            self._call_once(call, match[2], withhold=match[1] == "#")
        elif _OURS.fullmatch(dialled) and uri.host in ("", self.network.domain):
            try:
                result, tone = self._carry_out(call, Code.parse(dialled)), "success"
            except (CodeError, Invalid, XmlError) as error:
                result, tone = f"Failed: {error}.", "failure"
            except StoreError:  # its text is for the operator
                result, tone = "Failed: the change cannot be stored just now.", "failure"
            call.note(result, _CLAUSE)
            call.tell(call.caller or call.identity, result)
            announce(call, self.network, tone)

    def _carry_out(self, call: Call, code: Code) -> str:
        request, caller = call.request, call.caller
        if "Additional-Identity" in request or not (caller and call.user.owns(caller)):
            raise CodeError("a code cannot be dialled under a shared identity")
        if "Referred-By" in request:  # somebody else has made the phone dial it
            raise CodeError("a call cannot be transferred to a code")
        setting, domain = _SETTINGS.get(code.service), self.network.domain
        if code.service == "31":
            raise CodeError("31 is for one call: dial #31#target or *31#target")
        if setting is None:
            raise CodeError(f"{code.service} is not one of the codes {', '.join(_SETTINGS)}")
        if code.procedure is not Procedure.INTERROGATE:
            self.network.edit_simservs(call.user, lambda root: setting.change(root, code, domain))
        user = self.network.subscriber(call.user.user) or call.user
        return str(setting.state(deepcopy(user.simservs.root), code, self.network))

    def _call_once(self, call: Call, dialled: str, withhold: bool) -> None:
        request = call.request
        target = Uri.sip(dialled, request.uri.host or self.network.domain, request.uri.port)
        if re.fullmatch(r"\+[0-9]+", dialled):
            target = target.with_param("user", "phone")
        if (code := sharing.dialled(target)) and self.network.is_emergency(code[1]):
            target = code[1]
        request = request.with_uri(target).with_header("To", request.to.showing(target))
        if self.network.is_emergency(target):
            call.note("an emergency call is made as it is, whatever the prefix", _CLAUSE)
            call.route(request.without("Additional-Identity"))
        elif withhold:
            call.note("the caller withholds their identity for this call", _CLAUSE)
            call.request = request.with_privacy("id")
        else:
            call.note("the caller shows their identity for this call", _CLAUSE)
            call.request = request.with_header("Privacy", "none")
