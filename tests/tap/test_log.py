import errno
import io
import re

from twisted.logger import Logger

from imscore.tap.log import Lines


def logger(out, namespace="imscore.cscf"):
    return Logger(namespace=namespace, observer=Lines(out))


def test_what_a_phone_sent_stays_on_one_line_without_its_password():
    out = io.StringIO()
    logger(out).warn("from {uri}", uri="sip:a:hunter2@b\r\n\x1b[2Jforged {x}")
    assert re.fullmatch(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d\.\d{3} ", out.getvalue()[:24])
    assert out.getvalue()[24:] == "WARN: from sip:a:*******@b\\r\\n\\x1b[2Jforged {x}\n"


def test_twisted_is_heard_only_when_something_is_wrong():
    out = io.StringIO()
    logger(out, "twisted.web").info("Starting factory")
    logger(out).debug("detail")
    assert not out.getvalue()
    with logger(out, "twisted.web").failuresHandled("Unhandled error"):
        raise KeyError("cause")
    assert "CRITICAL: Unhandled error" in out.getvalue() and "KeyError: 'cause'" in out.getvalue()


def test_logging_goes_on_after_a_full_disk():
    class Disk(io.StringIO):
        is_full = True

        def write(self, text):
            if self.is_full:
                raise OSError(errno.ENOSPC, "No space left on device")
            return super().write(text)

    disk = Disk()
    logger(disk).info("lost")
    disk.is_full = False
    logger(disk).info("kept")
    assert disk.getvalue()[24:] == "kept\n"
