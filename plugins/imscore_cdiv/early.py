"""The caller's early dialogs with the served user, which a diversion leaves behind."""

from imscore.sip import Request, Response
from imscore.sip.values import reason


class EarlyDialogs:
    """TS 24.604 4.5.2.6.3 2): each is ended by a 199 or, failing that, has its media gated."""

    def __init__(self, invite: Request) -> None:
        self._invite = invite
        #: By To tag: whether it has early media.
        self._open: dict[str, bool] = {}

    def saw(self, provisional: Response) -> None:
        tag = provisional.to.tag
        if provisional.status == 199:
            self._open.pop(tag, None)
        elif tag:
            has_media = bool(provisional.body) or "P-Early-Media" in provisional
            self._open[tag] = has_media or self._open.get(tag, False)

    def take_for_gating(self) -> str:
        """The tag of one that a 181 can gate, so that no further message is needed; or ""."""
        if self._can_terminate or not self._open:
            return ""
        tag = max(self._open, key=self._open.__getitem__)
        del self._open[tag]
        return tag

    def close(self, status: int) -> list[Response]:
        """What to tell the caller of those that are left. `status` is why they ended."""
        left, self._open, respond = self._open, {}, self._invite.response
        if self._can_terminate:
            return [respond(199, tag=tag).with_header("Reason", reason(status)) for tag in left]
        return [gated(respond(183, tag=tag)) for tag, has_media in left.items() if has_media]

    @property
    def _can_terminate(self) -> bool:
        """RFC 6228 6: a proxy cannot send a 199 reliably."""
        invite = self._invite
        is_reliable = invite.lists("Require", "100rel") or invite.lists("Proxy-Require", "100rel")
        return invite.lists("Supported", "199") and not is_reliable


def gated(response: Response) -> Response:
    return response.with_header("P-Early-Media", "inactive")
