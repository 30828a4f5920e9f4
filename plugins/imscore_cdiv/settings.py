"""The network provider's options (TS 24.604 table 4.3.1.2), and those kept per subscriber."""

import re
from dataclasses import dataclass
from typing import Any

from imscore.appserver import Option, Section, SettingError, setting
from imscore.profile.structure import NO_REPLY_TIMER
from imscore.profile.subscriber import Subscriber
from imscore.sip import SipSyntaxError, Uri
from imscore_cdiv.rules import REVEAL_OPTIONS, Options, Reveal


@dataclass(frozen=True)
class DiversionSettings(Section):
    section = "cdiv"

    max_diversions: int = setting(5, "Diversions of one call, of all kinds.", within=(0, 20))
    at_limit: str = setting(
        "reject",
        "Beyond them: reject the call, or deliver it to the user who would have diverted it.",
        choices=("reject", "deliver"),
    )
    no_reply_timer: int = setting(
        20,
        "Seconds of ringing before forwarding on no reply, for users who have not set their own.",
        within=(NO_REPLY_TIMER[0], NO_REPLY_TIMER[-1]),
    )
    user_sets_timer: bool = setting(True, "Whether users may change their NoReplyTimer.")
    keep_ringing: bool = setting(
        False, "Let the served user's phones ring on until the diverted-to user is alerted."
    )
    reminders: bool = setting(
        True, "Whether users can be reminded of their forwarding when they call or log out."
    )
    blocked_targets: tuple[str, ...] = setting(
        ("emergency",),
        "Where no call is diverted to: user names, numbers, prefixes of numbers such as +1900*, "
        "and URIs. The word emergency stands for all emergency numbers; a list without it "
        "unblocks them.",
    )
    voicemail_targets: tuple[str, ...] = setting(
        ("voicemail",), "Targets that may be reached beyond the limit, written in the same way."
    )
    exempt_recalls: bool = setting(
        True,
        "Whether a call completion recall from an application server or a trusted peer passes all "
        "forwarding.",
    )
    identity_headers: tuple[str, ...] = setting(
        (), "Headers that identity conditions match besides P-Asserted-Identity: From, Referred-By."
    )

    def __post_init__(self) -> None:
        if not {"From", "Referred-By"}.issuperset(self.identity_headers):
            raise SettingError("cdiv.identity_headers may list only From and Referred-By")
        for name in ("blocked_targets", "voicemail_targets"):
            for target in getattr(self, name):
                if not _can_match(target):
                    why = "is no user name, number, prefix of a number, or URI"
                    raise SettingError(f"cdiv.{name}: {target[:80]!r} {why}")


def _can_match(target: str) -> bool:
    if ":" not in target:
        return re.fullmatch(r"[^@]*[^@*]|\+?[0-9][0-9().\- ]*\*", target) is not None
    try:
        Uri.parse(target.removesuffix("*"))
    except SipSyntaxError:
        return False
    return True


class _TimerOption(Option[int]):
    """0 switches it off."""

    @property
    def expects(self) -> str:
        return f"0 or {super().expects}"

    def check(self, value: object) -> int:
        return 0 if type(value) is int and value == 0 else super().check(value)


INDICATION_TIMER = _TimerOption(
    "cdiv.indication_timer",
    0,
    "Seconds from registration to the MESSAGE that says where calls are forwarded, and between "
    "its repeats. With 0 it is sent once, at registration.",
    within=(60, 86400),
)
DEFLECTION = Option(
    "cdiv.deflection", True, "Whether a 302 from the user's phone diverts the call."
)

# Deflection has no rule to hold its subscription options.
_NOTIFY = [
    Option("cdiv.deflection_notify_caller", True, "Whether a deflection sends the caller a 181."),
    Option("cdiv.deflection_notify_served_user", False, "Whether it sends the user a MESSAGE."),
]
_REVEAL = [
    Option(
        f"cdiv.deflection_{name.replace('-', '_')}",
        Reveal.YES.value,
        f"As a rule's {name}, for deflection.",
        choices=tuple(each.value for each in Reveal),
    )
    for name in REVEAL_OPTIONS
]
OPTIONS: tuple[Option[Any], ...] = (DEFLECTION, INDICATION_TIMER, *_NOTIFY, *_REVEAL)


def deflection_options(user: Subscriber) -> Options:
    notify_caller, notify_served_user = (user.option(option) for option in _NOTIFY)
    reveal = (Reveal(user.option(option)) for option in _REVEAL)
    return Options(notify_caller, notify_served_user, False, *reveal)
