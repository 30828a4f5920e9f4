"""Makes `twistd imscore` exist."""

from twisted.application.service import ServiceMaker

imscore = ServiceMaker("imscore", "imscore.tap", "A whole IMS core in one process.", "imscore")
