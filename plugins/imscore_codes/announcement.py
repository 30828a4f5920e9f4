"""The tone that answers a code."""

from imscore.appserver import Branch, Call, Follower, Leg, Network
from imscore.sip import Response, Uri, sdp


def announce(call: Call, network: Network, tone: str) -> None:
    call.follow(_Announcement(call, network))
    announcer = Uri.sip("annc", network.domain).with_param("play", tone)  # RFC 4240
    call.route(call.request.with_uri(announcer))


class _Announcement(Follower):
    """Where nothing plays the tone, the call is answered in silence and ended."""

    def __init__(self, call: Call, network: Network) -> None:
        super().__init__(call)
        self._network = network
        self._is_silent = False

    def response(self, branch: Branch, response: Response) -> Response | None:
        offer = sdp.readable_sdp(self.call.request)
        if response.status < 300 or self.call.is_cancelled or not offer:
            return response
        self._is_silent = True
        answer = self.call.request.response(200)
        self.call.respond(answer.with_body(sdp.MEDIA_TYPE, sdp.refusing(offer)))
        return None

    def answered(self, leg: Leg) -> None:
        if self._is_silent:
            self._network.after(1, lambda: self._network.hang_up(leg))
