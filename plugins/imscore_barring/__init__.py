"""Communication barring (TS 24.611)."""

from imscore.appserver import Service


class Barring(Service):
    pass
