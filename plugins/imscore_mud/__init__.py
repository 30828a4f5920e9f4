"""Multi-device and the call log (TS 24.174)."""

from imscore.appserver import Service


class MultiDevice(Service):
    pass
