import time
from typing import ClassVar

from tests.support.softphones.driver import HOST, TIMEOUT, Softphone
from tests.support.softphones.sound import sound_card


class Twinkle(Softphone):
    """twinkle-console over its standard input and output. It listens on every interface."""

    PROGRAM = "twinkle-console"
    TRANSPORTS: ClassVar = ("udp", "tcp")
    PATTERNS: ClassVar = {
        "registered": r"registration succeeded",
        "deregistered": r"de-registration (?:succeeded|failed)",
        "incoming": r"incoming call\nFrom:\t+(.*)",
        "ringing": r"received 180",
        "established": r"far end answered call|call established",
        "closed": r"far end (?:ended|cancelled) call|call (?:ended|failed|rejected|redirected)",
        "message": r"Received message\nFrom:.*\nTo:.*\n\n(.+)",
    }

    def _prepare(self) -> list[str]:
        home = self.dir / ".twinkle"
        home.mkdir()
        self._stack.enter_context(sound_card(self.dir, self.tone))
        system = [
            f"sip_port={self.port}",
            f"rtp_port={self.rtp_port}",
            "dev_mic=alsa:mic",
            "dev_speaker=alsa:speaker",
            "dev_ringtone=alsa:null",
            "validate_audio_dev=no",
            "play_ringtone=no",
            "play_ringback=no",
            *self._config,
        ]
        profile = [
            f"user_name={self.user}",
            f"user_domain={self.domain if self.outbound else HOST}",
            f"auth_name={self.auth_user or self.user}",
            f"auth_pass={self.password}",
            f"outbound_proxy={self.proxy}" if self.outbound else f"registrar={self.proxy}",
            f"sip_transport={self.transport}",
            "codecs=g711a,g711u",
            "speex_dsp_vad=no",
            "speex_dsp_agc=no",
            "speex_dsp_nrd=no",
            "ask_user_to_refer=no",
            "ask_user_to_redirect=no",
            "pres_publish_startup=no",
            *self._account,
        ]
        (home / "twinkle.sys").write_text("\n".join(system) + "\n")
        (home / "twinkle.cfg").write_text("\n".join(profile) + "\n")
        return [self.PROGRAM]

    def _started(self) -> None:
        if self.auto_answer:
            self.command("auto_answer -a on")

    def _quit(self) -> None:
        """Having deregistered, Twinkle would linger for two seconds."""
        self.command("quit")
        self.wait("deregistered", 3)
        self._process.kill()

    def dial(self, uri: str) -> None:
        """For a moment after a call the line is not idle yet, and the command is lost."""
        before, deadline = self._invites(), time.monotonic() + TIMEOUT
        while time.monotonic() < deadline:
            self.command(f"call {uri}")
            for _ in range(25):
                time.sleep(0.02)
                if self._invites() > before:
                    return
        raise self._error(f"did not dial {uri}")

    def _invites(self) -> int:
        return (self.dir / ".twinkle/twinkle.log").read_bytes().count(b"\nINVITE ")

    def line(self, number: int) -> None:
        """Hold the current line and switch: needed before dialling or answering a second call."""
        self.command(f"line {number}")

    def answer(self) -> None:
        self.command("answer")

    def reject(self) -> None:
        self.command("reject")

    def hangup(self) -> None:
        self.command("bye")

    def hold(self) -> None:
        self.command("hold")

    def resume(self) -> None:
        self.command("retrieve")

    def transfer(self, uri: str) -> None:
        self.command(f"transfer {uri}")

    def transfer_attended(self) -> None:
        """Connect the party on the current line to the party on the other."""
        self.command("transfer -l")

    def message(self, uri: str, text: str) -> None:
        self.command(f'message {uri} "{text}"')
