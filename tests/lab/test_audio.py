import pytest

from imscore.lab import audio


@pytest.mark.parametrize(("codec", "name"), [(audio.PCMU, "ulaw"), (audio.PCMA, "alaw")])
def test_g711_has_the_known_extremes_and_each_level_keeps_its_code(codec, name):
    extremes = {"ulaw": {0x80: 32124, 0xFF: 0}, "alaw": {0xAA: 32256, 0xD5: 8, 0x55: -8}}[name]
    assert list(audio.decode(codec, bytes(extremes))) == list(extremes.values())
    codes = bytes(code for code in range(256) if (name, code) != ("ulaw", 0x7F))  # minus zero
    assert audio.encode(codec, audio.decode(codec, codes)) == codes


def test_a_tone_is_told_from_its_neighbours_and_from_silence():
    samples = [sample for frame in audio.tone(500, 0.2) for sample in frame]
    assert len(samples) == 1600
    assert audio.tone_share(samples, 500) > 0.99
    assert audio.tone_share(samples, 700) < 0.01
    assert audio.tone_share([0] * 1600, 500) == 0
