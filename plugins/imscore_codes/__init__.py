"""Feature codes (TS 24.238): a phone without XCAP sets its services by dialling."""

from imscore_codes.service import FeatureCodes

__all__ = ["FeatureCodes"]
