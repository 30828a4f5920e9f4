"""A microphone that plays a tone, and a speaker that records."""

import array
import contextlib
import fcntl
import os
import threading
import time
import wave
from collections.abc import Iterator
from pathlib import Path

from imscore.lab.audio import RATE, tone


def _one_second(hz: int) -> bytes:
    return b"".join(array.array("h", frame).tobytes() for frame in tone(hz, 1))


def write_tone(path: Path, hz: int, seconds: int) -> None:
    with wave.open(str(path), "wb") as out:
        out.setparams((1, 2, RATE, 0, "NONE", ""))
        out.writeframes(_one_second(hz) * seconds)


@contextlib.contextmanager
def sound_card(home: Path, hz: int) -> Iterator[None]:
    """ALSA devices "mic" (a tone) and "speaker" (saved to heard.raw) for a phone with this HOME.

    ALSA's null device has no clock, so both go through FIFOs served in real time.
    """
    (home / ".asoundrc").write_text(
        f'pcm.mic {{ type file; slave.pcm null; file "/dev/null"; infile "{home}/mic" }}\n'
        f'pcm.speaker {{ type file; slave.pcm null; format raw; file "{home}/speaker" }}\n'
    )
    fds = []
    for name in ("mic", "speaker"):
        os.mkfifo(home / name)
        fds.append(os.open(home / name, os.O_RDWR | os.O_NONBLOCK))
        fcntl.fcntl(fds[-1], fcntl.F_SETPIPE_SZ, 4096)
    stop = threading.Event()

    def clock() -> None:
        sound, at, frame, due = _one_second(hz), 0, RATE // 50 * 2, time.monotonic()
        with open(home / "heard.raw", "wb", buffering=0) as heard:
            while not stop.wait(due - time.monotonic()):
                due += 0.02
                with contextlib.suppress(BlockingIOError):
                    at = (at + os.write(fds[0], sound[at : at + frame])) % len(sound)
                with contextlib.suppress(BlockingIOError):
                    heard.write(os.read(fds[1], frame))

    thread = threading.Thread(target=clock, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
        for fd, name in zip(fds, ("mic", "speaker"), strict=True):
            os.close(fd)
            (home / name).unlink()
