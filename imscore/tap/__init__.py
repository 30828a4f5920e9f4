"""`twistd imscore`: the core as a process."""

from imscore.tap.options import Options
from imscore.tap.service import makeService

__all__ = ["Options", "makeService"]
