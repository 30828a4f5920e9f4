"""Flags ignore case, and those that begin with $CPM_ are the server's."""

import re
from collections.abc import Iterable, Sequence

from imscore.nms.errors import refused, unusable
from imscore.nms.wire import Fields
from imscore.store.calllog.entry import ANSWERED, SEEN

#: Flags of one entry, and characters in one flag.
MAX_FLAGS = 32
MAX_LENGTH = 64

_FLAG = re.compile(rf"[!-~]{{1,{MAX_LENGTH}}}")
# TS 24.174 A.4.4 writes /Seen for what NMS calls \Seen.
_SPELLINGS = {"/seen": SEEN, SEEN.lower(): SEEN, ANSWERED.lower(): ANSWERED}


def parse(text: str) -> str:
    if not _FLAG.fullmatch(text):
        raise unusable("flag", f"it must be 1 to {MAX_LENGTH} ASCII characters without a space")
    return _SPELLINGS.get(text.lower(), text)


def listed(flag_list: Fields) -> list[str]:
    return [parse(text) for text in flag_list.texts("flag", MAX_FLAGS)]


def among(flag: str, flags: Iterable[str]) -> bool:
    return flag.lower() in map(str.lower, flags)


def replaced(old: Sequence[str], new: Sequence[str]) -> tuple[str, ...]:
    """The server's flags stay as they are, so that a list with only \\Seen (A.4.4 step 16)
    does not take the entry out of every subscription's filter."""
    kept = [flag for flag in old if _is_servers(flag) or among(flag, new)]
    return added(kept, [flag for flag in new if not _is_servers(flag)])


def added(old: Sequence[str], more: Iterable[str]) -> tuple[str, ...]:
    flags = list(old)
    for flag in more:
        if not among(flag, flags):
            flags.append(_clients(flag))
    if len(flags) > MAX_FLAGS:
        raise refused(f"an entry may have at most {MAX_FLAGS} flags")
    return tuple(flags)


def removed(old: Sequence[str], fewer: Sequence[str]) -> tuple[str, ...]:
    going = [_clients(flag) for flag in old if among(flag, fewer)]
    return tuple(flag for flag in old if flag not in going)


def _is_servers(flag: str) -> bool:
    return flag.upper().startswith("$CPM_")


def _clients(flag: str) -> str:
    if _is_servers(flag):
        raise refused(f"only the server sets or removes {flag}")
    return flag
