"""What the operator decides about transfers."""

from dataclasses import dataclass

from imscore.appserver import Option, Section, setting

ALLOWED = Option("ect.allowed", True, "Whether the subscriber may transfer calls.")


@dataclass(frozen=True)
class TransferSettings(Section):
    section = "ect"

    mode: str = setting(
        "auto",
        "refer: relay the REFER to the transferee. 3pcc: the core calls the target and joins the "
        "two by re-INVITE. auto: relay, but use 3pcc if the transferee refuses, and for a "
        "consultative transfer unless transferee and target are both ims devices.",
        choices=("auto", "refer", "3pcc"),
    )
    other_refer: str = setting(
        "reject",
        "What becomes of a REFER about a call that is no transfer: its Refer-To asks for another "
        "method than INVITE, or it involves a conference focus.",
        choices=("reject", "proxy"),
    )
    uri_lifetime: int = setting(
        60, "Seconds in which the transferee must call the session identifier URI.", within=(1, 600)
    )
