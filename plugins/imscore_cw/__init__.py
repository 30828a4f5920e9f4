"""Communication waiting (TS 24.615)."""

from imscore.appserver import Service


class Waiting(Service):
    pass
