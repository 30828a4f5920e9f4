"""Explicit communication transfer (TS 24.629)."""

from imscore.appserver import Service


class Transfer(Service):
    pass
