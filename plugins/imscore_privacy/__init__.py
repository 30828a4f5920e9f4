"""Identity presentation and restriction (TS 24.607, TS 24.608)."""

from imscore.appserver import Service


class Privacy(Service):
    pass
