"""The forwarding codes, as changes to the rules of TS 24.604 4.9."""

import re
from itertools import count

from lxml import etree
from lxml.etree import _Element

from imscore.appserver import Network
from imscore.profile import xml
from imscore.profile.simservs import is_active
from imscore.profile.structure import CP, NO_REPLY_TIMER, SS
from imscore.sip import SipSyntaxError, Uri
from imscore_codes.code import Code, CodeError, Procedure
from imscore_codes.document import child, service

#: Each kind of forwarding by its condition: the id for a new rule, and its name for people.
_KINDS = {
    "": ("call-diversion-unconditional", "of all calls"),
    "busy": ("call-diversion-busy", "when busy"),
    "no-answer": ("call-diversion-no-reply", "on no reply"),
    "not-reachable": ("call-diversion-not-reachable", "when not reachable"),
    "not-registered": ("call-diversion-not-logged-in", "when not logged in"),
}
SERVICES = {
    "21": ("",),
    "67": ("busy",),
    "61": ("no-answer",),
    "62": ("not-reachable", "not-registered"),
    "004": tuple(_KINDS)[1:],
    "002": tuple(_KINDS),
}

_DIVERSION, _TIMER, _OFF = "communication-diversion", SS + "NoReplyTimer", SS + "rule-deactivated"
_RULES = f"{CP}ruleset/{CP}rule"
_TARGET = f"{CP}actions/{SS}forward-to/{SS}target"
#: The basic service groups that a voice call is in: unnamed, all teleservices, telephony.
_VOICE = ("", "10", "11")
_NUMBER = re.compile(r"\+[0-9]{1,15}")
_NAME = re.compile(r"[A-Za-z0-9_+.~-]+")


def change(root: _Element, code: Code, domain: str) -> None:
    diversion = service(root, _DIVERSION)
    if code.procedure is Procedure.ACTIVATE:
        _activate(diversion, code, domain)
        return
    for rule in diversion.iterfind(_RULES):
        is_named = _kind(rule) in SERVICES[code.service]
        if is_named or code.service == "002":
            _switch_off(rule)
        if is_named and code.procedure is Procedure.ERASE:
            for target in rule.iterfind(_TARGET):
                target.clear()


def state(root: _Element, code: Code, network: Network) -> str:
    diversion = service(root, _DIVERSION)
    rules = [r for r in diversion.iterfind(_RULES) if is_active(diversion) and _is_on(r)]
    sentences = []
    for kind in SERVICES[code.service]:
        rule = next((each for each in rules if _kind(each) == kind), None)
        how = "off"
        if rule is not None:
            how = f"on, to {_shown(_target(rule), network)}"
            timer = xml.text(rule.find(f"{CP}actions/{_TIMER}")) or xml.text(diversion.find(_TIMER))
            how += f", after {timer} seconds" if timer and kind == "no-answer" else ""
        sentences.append(f"Forwarding {_KINDS[kind][1]} is {how}.")
    if others := sum(_kind(rule) is None for rule in rules):
        sentences.append(f"Rules with other conditions that are on: {others}.")
    return " ".join(sentences)


def _activate(diversion: _Element, code: Code, domain: str) -> None:
    dialled, seconds = _fields(code)
    if not is_active(diversion):  # the rules that nobody asked for must not wake up with it
        for rule in diversion.iterfind(_RULES):
            _switch_off(rule)
        diversion.set("active", "true")
    for kind in SERVICES[code.service]:
        rules = [rule for rule in diversion.iterfind(_RULES) if _kind(rule) == kind]
        if dialled:
            rules = rules or [_new_rule(diversion, kind)]
        elif not (rules := list(filter(_target, rules))):
            raise CodeError(f"no target is stored; dial *{code.service}*target#")
        for rule in rules:
            etree.strip_elements(rule, _OFF, with_tail=False)
            if dialled:
                target = child(child(child(rule, CP + "actions"), SS + "forward-to"), SS + "target")
                target.clear()
                target.text = _uri(dialled, domain)
            if seconds:
                etree.strip_elements(rule, _TIMER, with_tail=False)
    if seconds:
        child(diversion, _TIMER).text = seconds


def _fields(code: Code) -> tuple[str, str]:
    """The target and the timer, from `*target*group*timer`."""
    target, group, seconds = (*code.fields, "", "", "")[:3]
    has_timer = "no-answer" in SERVICES[code.service]
    if has_timer and len(code.fields) == 2 and group != "11":  # people leave out the empty group
        group, seconds = "", group
    if group not in _VOICE:
        raise CodeError("only voice calls (service group 11) can be forwarded")
    if seconds and not has_timer:
        raise CodeError("only forwarding on no reply has a timer")
    if seconds and xml.integer(seconds) not in NO_REPLY_TIMER:
        raise CodeError(f"the timer is {NO_REPLY_TIMER[0]} to {NO_REPLY_TIMER[-1]} seconds")
    return target, seconds and str(int(seconds))


def _kind(rule: _Element) -> str | None:
    """The kind of a rule that forwards every voice call of that kind; None for any other rule."""
    conditions = [
        xml.name(condition)
        for condition in rule.iterfind(f"{CP}conditions/*")
        if condition.tag != _OFF and (condition.tag, xml.text(condition)) != (SS + "media", "audio")
    ]
    kind = " ".join(conditions)
    return kind if kind in _KINDS else None


def _new_rule(diversion: _Element, kind: str) -> _Element:
    rules, usual = diversion.findall(_RULES), _KINDS[kind][0]
    taken = {rule.get("id") for rule in rules}
    ids = (f"{usual}-{number}" if number > 1 else usual for number in count(1))
    rule = etree.SubElement(child(diversion, CP + "ruleset"), CP + "rule")
    rule.set("id", next(id for id in ids if id not in taken))
    conditions = child(rule, CP + "conditions")
    if kind:
        etree.SubElement(conditions, SS + kind)
    elif conditional := list(filter(_kind, rules)):  # the first rule that matches wins
        conditional[0].addprevious(rule)
    return rule


def _target(rule: _Element) -> str:
    return xml.text(rule.find(_TARGET))


def _is_on(rule: _Element) -> bool:
    return bool(_target(rule)) and rule.find(f"{CP}conditions/{_OFF}") is None


def _switch_off(rule: _Element) -> None:
    if _is_on(rule):
        etree.SubElement(child(rule, CP + "conditions"), _OFF)


def _uri(dialled: str, domain: str) -> str:
    if _NUMBER.fullmatch(dialled):
        return f"tel:{dialled}"
    if not _NAME.fullmatch(dialled):
        raise CodeError("a target is a user's name or a number")
    return str(Uri.sip(dialled, domain))


def _shown(target: str, network: Network) -> str:
    try:
        uri = Uri.parse(target)
    except SipSyntaxError:
        return target
    if uri.host != network.domain:
        return uri.username if uri.scheme == "tel" else target
    # XCAP takes such a target too, and a peer may serve it, but mostly it is a slip of the finger.
    return uri.username if network.subscriber(uri) else f"{uri.username} (not a subscriber here)"
