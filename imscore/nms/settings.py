"""The [calllog] settings."""

from dataclasses import dataclass

from imscore.nms.callbacks import allowed_host
from imscore.settings import Section, SettingError, setting


@dataclass(frozen=True)
class CallLogSettings(Section):
    section = "calllog"

    retention_days: float = setting(
        90.0, "Days until an entry of a call log expires; 0 for never.", within=(0, 36500)
    )
    max_entries: int = setting(
        200_000, "Entries in one user's call log. The oldest expire first.", within=(1, 10_000_000)
    )
    callback_hosts: tuple[str, ...] = setting(
        (),
        "Host names, addresses or networks (192.0.2.0/24) that a subscription's notifyURL may "
        "name, besides the address that the subscription came from.",
    )
    poll_timeout: int = setting(
        20, "Seconds until a long poll without news is answered.", within=(1, 300)
    )

    def __post_init__(self) -> None:
        for host in self.callback_hosts:
            try:
                allowed_host(host)
            except ValueError:
                raise SettingError(
                    f"calllog.callback_hosts: {host[:80]!r} is no host name, address or network"
                ) from None
