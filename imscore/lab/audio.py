"""Telephone audio: G.711 and tones. Sound is a sequence of 16-bit samples, 8,000 a second."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import count

RATE = 8000
FRAME = 160  # 20 ms
PCMU, PCMA = 0, 8  # the payload types of RFC 3551

Frame = Sequence[int]

_LOUDNESS = 8000
_AUDIBLE = 100


def decode(codec: int, payload: bytes) -> Frame:
    levels = _levels(codec)
    return [levels[code] for code in payload]


def encode(codec: int, samples: Frame) -> bytes:
    return bytes(map(_mu_law if codec == PCMU else _a_law, samples))


def _mu_law(sample: int) -> int:
    biased = min(abs(sample), 32635) + 0x84
    segment = biased.bit_length() - 8
    return ((sample < 0) << 7 | segment << 4 | biased >> (segment + 3) & 15) ^ 0xFF


def _a_law(sample: int) -> int:
    magnitude = (sample if sample >= 0 else ~sample) >> 3
    segment = max(magnitude.bit_length() - 5, 0)
    return ((sample >= 0) << 7 | segment << 4 | magnitude >> max(segment, 1) & 15) ^ 0x55


@cache
def _levels(codec: int) -> list[int]:
    levels = []
    for code in range(256):
        bits = code ^ (0xFF if codec == PCMU else 0xD5)
        segment, step = bits >> 4 & 7, bits & 15
        if codec == PCMU:
            level = ((step * 8 + 0x84) << segment) - 0x84
        else:
            level = (step * 16 + 0x108) << (segment - 1) if segment else step * 16 + 8
        levels.append(-level if bits & 0x80 else level)
    return levels


def tone(hz: int, seconds: float | None = None) -> Iterator[Frame]:
    """The frames of a sine wave, without end unless a length is given. 0 Hz is silence."""
    step = math.tau * hz / RATE
    starts: Iterable[int] = count(0, FRAME)
    if seconds is not None:
        starts = range(0, round(seconds * RATE), FRAME)
    for start in starts:
        yield [int(_LOUDNESS * math.sin(step * at)) for at in range(start, start + FRAME)]


def tone_share(samples: Sequence[int], hz: int) -> float:
    """The share, from 0 to 1, of a sound's energy that lies at this frequency.

    It is judged frame by frame, so that a lost packet costs one frame and not the phase.
    """
    step, shares = math.tau * hz / RATE, []
    for start in range(0, len(samples) - FRAME + 1, FRAME):
        frame = samples[start : start + FRAME]
        energy = sum(sample * sample for sample in frame)
        real = sum(sample * math.cos(step * at) for at, sample in enumerate(frame))
        imaginary = sum(sample * math.sin(step * at) for at, sample in enumerate(frame))
        audible = energy > FRAME * _AUDIBLE**2
        shares.append(2 * (real**2 + imaginary**2) / (FRAME * energy) if audible else 0.0)
    return sum(shares) / len(shares) if shares else 0.0
