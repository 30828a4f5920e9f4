"""The XCAP server (RFC 4825) behind the Ut interface (TS 24.623)."""

from imscore.xcap.server import Xcap, XcapSettings

__all__ = ["Xcap", "XcapSettings"]
