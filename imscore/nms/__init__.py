"""The network call log over HTTP: OMA NMS and its notification channel (TS 24.174 A.4)."""

from imscore.nms.service import Nms
from imscore.nms.settings import CallLogSettings

__all__ = ["CallLogSettings", "Nms"]
