"""Whether failed checksums mean a protocol's own frames, damaged, or only chance.

Noise holds a false start of frame now and then, and its checksum fails too. So the sample is cut
into pieces, and the pieces with a failure are counted against what noise would give.
"""

import random
from math import comb

from gateway.config._profiles import Profile
from gateway.model._reports import Damage, Discarded

_PIECE_BYTES = (32, 128, 512, 2048)  # one of them suits any size of frame
_MAX_PIECES = 32
_NOISE_BYTES = 32768
_LEAST_SHARE = 0.4
_RARE = 0.15  # the failures to reckon with where the noise happened to give none
_BY_CHANCE = 1 / 400

_noise_rates: dict[tuple[str, int], float] = {}


def _failures(profile: Profile, data: bytes, size: int) -> tuple[int, int]:
    """How many pieces fail, and of how many."""
    starts, failed = range(0, len(data), size), 0
    for at in starts:
        decoder = profile.decoder({})
        failed += any(
            isinstance(report, Discarded) and report.reason is Damage.BAD_CHECKSUM
            for report in decoder.feed(data[at : at + size]) + decoder.flush()
        )
    return failed, len(starts)


def _noise_rate(profile: Profile, size: int) -> float:
    if (profile.protocol, size) not in _noise_rates:
        failed, pieces = _failures(profile, random.Random(0).randbytes(_NOISE_BYTES), size)
        _noise_rates[profile.protocol, size] = (failed + 1 if failed else _RARE) / pieces
    return _noise_rates[profile.protocol, size]


def has_damaged_frames(profile: Profile, data: bytes) -> bool:
    for size in _PIECE_BYTES:
        failed, pieces = _failures(profile, data[: size * _MAX_PIECES], size)
        common = failed and failed >= _LEAST_SHARE * pieces
        if common and comb(pieces, failed) * _noise_rate(profile, size) ** failed < _BY_CHANCE:
            return True
    return False
