"""What the operator and the user can set."""

from dataclasses import dataclass

from imscore.appserver import Option, Section, SettingError, setting
from imscore.profile.simservs import Simservs, is_active

NOTIFY_CALLER = Option(
    "cw.notify_caller", False, "Tell a caller by MESSAGE that their call to this user is waiting."
)


@dataclass(frozen=True)
class WaitingSettings(Section):
    section = "cw"
    max_calls: int = setting(
        2,
        "The number of calls, over all their devices, at which a user is busy.",
        within=(1, 1_000_000),
    )
    timer: int = setting(
        60, "T(AS-CW): how long a waiting call rings, from 30 to 120 seconds; 0 for no limit."
    )
    offer_to: str = setting(
        "all",
        "Which of a user's devices a waiting call rings: all, or only those that have a call.",
        choices=("all", "in-call"),
    )

    def __post_init__(self) -> None:
        if self.timer and not 30 <= self.timer <= 120:
            raise SettingError(f"cw.timer must be 0 or from 30 to 120 seconds, not {self.timer}")


def is_switched_on(document: Simservs) -> bool:
    return is_active(document.element("communication-waiting"), absent=True)
