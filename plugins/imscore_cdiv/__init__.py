"""Communication diversion (TS 24.604)."""

from imscore.appserver import Service


class Diversion(Service):
    pass
