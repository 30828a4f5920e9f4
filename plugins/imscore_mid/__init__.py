"""Multi-identity (TS 24.174)."""

from imscore.appserver import Service


class MultiIdentity(Service):
    pass
