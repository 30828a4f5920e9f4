"""The [mid] settings."""

from dataclasses import dataclass

from imscore.appserver import Section, SettingError, setting
from imscore.sip import SipSyntaxError, Uri


@dataclass(frozen=True)
class MidSettings(Section):
    section = "mid"

    assert_shared_identity: bool = setting(
        True,
        "Whether P-Asserted-Identity names the shared identity that a user calls as. If false, it "
        "keeps the native identity, under Privacy: id (TS 24.174 4.5.3.3 d).",
    )
    conference_factory: str = setting(
        "",
        "This network's conference factory URI, if it is not sip:mmtel@conf-factory.DOMAIN. A "
        "call to it under a shared identity goes to the factory of that identity's network.",
    )

    def __post_init__(self) -> None:
        try:
            if self.conference_factory:
                Uri.parse(self.conference_factory)
        except SipSyntaxError:
            raise SettingError(
                "mid.conference_factory must be a URI such as sip:conference@ims.test"
            ) from None
