"""What is wrong with the samples themselves: gaps, held values, clipping and coarse steps."""

from typing import NamedTuple

import numpy as np

from gateway.signals._filters import Signal

Span = tuple[float, float]  # from and to, in seconds

BRIDGED_S = 0.07  # a gap shorter than an upstroke cannot hide one
HELD_S = 0.3
PLATEAU_S = 0.05
CORNER_S = 0.06
CORNER = 0.06  # of the wave's range


class Damage(NamedTuple):
    blind: list[Span]  # where a beat could not have been seen
    clipped: float  # the share of the time


def bridge_gaps(wave: Signal, rate_hz: float) -> tuple[Signal, list[Span]]:
    """The wave with straight lines across what is missing, and the gaps that could hide a beat."""
    known = np.isfinite(wave)
    if known.all():
        return wave, []
    if not known.any():
        return np.zeros(len(wave)), [(0.0, len(wave) / rate_hz)]
    bridged = np.interp(np.arange(len(wave)), known.nonzero()[0], wave[known])
    edges = np.diff(~known, prepend=False, append=False).nonzero()[0] / rate_hz
    return bridged, [(a, b) for a, b in edges.reshape(-1, 2).tolist() if b - a > BRIDGED_S]


def find_damage(wave: Signal, rate_hz: float) -> Damage:
    """Judges each run of equal samples. A pulse eases into a level; a rail or a hold cuts it off."""
    moves = np.empty(len(wave) + 1, dtype=bool)
    moves[0] = moves[-1] = True
    np.not_equal(wave[1:], wave[:-1], out=moves[1:-1])
    edges = moves.nonzero()[0]
    runs = (edges[1:] - edges[:-1] >= max(3, PLATEAU_S * rate_hz)).nonzero()[0]
    if not len(runs):
        return Damage([], 0.0)
    low, high = float(wave.min()), float(wave.max())
    corner = CORNER * (high - low) + min(step_of(wave), (high - low) / 4)
    reach = max(1, round(CORNER_S * rate_hz))
    blind, clipped = [], 0
    for start, stop in zip(edges[runs].tolist(), edges[runs + 1].tolist(), strict=True):
        level, held = wave.item(start), stop - start >= HELD_S * rate_hz
        at_rail = level in (low, high)
        if not (held or at_rail):
            continue
        sides = (start - reach, stop - 1 + reach)
        cuts = [abs(wave.item(at) - level) > corner for at in sides if 0 <= at < len(wave)]
        if at_rail and cuts and all(cuts) and (held or len(cuts) == 2):
            clipped += stop - start
        if held and start >= reach and cuts[0]:
            blind.append((start / rate_hz, stop / rate_hz))
    return Damage(blind, clipped / len(wave))


def step_of(wave: Signal) -> float:
    """The smallest change between samples, which is the resolution of a coarse wave."""
    changes = np.abs(wave[1:] - wave[:-1])
    return float(changes[changes > 0].min(initial=np.inf))
