"""Communication waiting (TS 24.615)."""

from imscore_cw.service import Waiting

__all__ = ["Waiting"]
