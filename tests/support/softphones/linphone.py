import re
import time
from typing import ClassVar

from tests.support.softphones.driver import HOST, RTP_PORTS, TIMEOUT, Softphone


class Linphone(Softphone):
    """linphonec over its standard input and output."""

    PROGRAM = "linphonec"
    PATTERNS: ClassVar = {
        "status": r"(registered=-?\d|registered, identity|Password for)",
        "incoming": r"Receiving new incoming call from (.*), assigned id",
        "ringing": r"Call \d+ to (.*) ringing",
        "established": r"Call \d+ with (.*) connected",
        "closed": r"Call \d+ with .* (ended.*|error)\.",
        "message": r"Message received from \S+: (.*)",
    }
    RECORDING = "heard.wav"
    _ID = re.compile(r"assigned id (\d+)")

    def _prepare(self) -> list[str]:
        (self.dir / ".local/share/linphone").mkdir(parents=True)
        proxy = f"<sip:{self.proxy};transport={self.transport}>"
        ports = dict.fromkeys(self.TRANSPORTS, 0) | {self.transport: self.port}
        lines = [
            "[sip]",
            f"sip_port={ports['udp']}",
            f"sip_tcp_port={ports['tcp']}",
            f"sip_tls_port={ports['tls']}",
            f"root_ca={self.ca}" if self.ca else "verify_server_certs=0",
            f"bind_address={HOST}",
            "use_ipv6=0",
            "default_proxy=0",
            "[net]",
            "firewall_policy=0",
            "dns_srv_enabled=0",
            "dns_search_enabled=0",
            "[rtp]",
            f"bind_address={HOST}",
            f"audio_rtp_port={self.rtp_port}-{self.rtp_port + RTP_PORTS.step - 2}",
            "[sound]",
            "echocancellation=0",
            "[misc]",
            "add_missing_audio_codecs=0",  # G.711 only: the recording takes the codec's rate
            *("[audio_codec_0]", "mime=PCMU", "rate=8000", "channels=1", "enabled=1"),
            *("[audio_codec_1]", "mime=PCMA", "rate=8000", "channels=1", "enabled=1"),
            "[auth_info_0]",
            f"username={self.user}",
            f"userid={self.auth_user or self.user}",
            f"passwd={self.password}",
            "[proxy_0]",
            f"reg_proxy={proxy}",
            f"reg_route={proxy}" if self.outbound else "",
            f"reg_identity={self.uri}",
            "reg_expires=600",
            "reg_sendregister=1",
            "publish=0",
            "push_notification_allowed=0",
            *self._account,
            *self._config,
        ]
        (self.dir / "linphonerc").write_text("\n".join(lines) + "\n")
        return [self.PROGRAM, "-c", str(self.dir / "linphonerc")]

    def _started(self) -> None:
        self.command("soundcard use files")
        self.command(f"play {self.dir}/tone.wav")
        self.command(f"record {self.dir}/heard.wav")
        if self.auto_answer:
            self.command("autoanswer enable")

    def wait_registered(self, timeout: float = TIMEOUT) -> None:
        deadline = time.monotonic() + timeout
        while time.monotonic() < deadline:
            self.command("status register")
            status = self.wait("status", timeout)
            if "identity" in status:
                return
            if "Password" in status:
                raise self._error("credentials refused")
            time.sleep(0.1)
        raise self._error(f"not registered in {timeout} s")

    def call_ids(self) -> list[int]:
        """linphonec's numbers of every call so far, oldest first."""
        return [int(n) for line in self.output for n in self._ID.findall(line)]

    def dial(self, uri: str) -> None:
        self.command(f"call {uri}")

    def answer(self) -> None:
        """Answer the newest call, putting an established one on hold."""
        self.command(f"answer {self.call_ids()[-1]}")

    def hangup(self) -> None:
        self.command("terminate")

    def hold(self) -> None:
        self.command("pause")

    def resume(self) -> None:
        self.command("resume")

    def transfer(self, uri: str) -> None:
        self.command(f"transfer {uri}")

    def transfer_attended(self) -> None:
        """Connect the party of the last call but one to the party of the last."""
        held, consulted = self.call_ids()[-2:]
        self.command(f"transfer {held} --to-call {consulted}")

    def message(self, uri: str, text: str) -> None:
        self.command(f"chat {uri} {text}")
