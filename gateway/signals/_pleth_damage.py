"""What is wrong with the samples themselves: gaps, held values, clipping and coarse steps."""

from typing import NamedTuple

import numpy as np

from gateway.signals._filters import Signal

Span = tuple[float, float]  # from and to, in seconds

LARGEST = 1e30  # beyond this a sample is a marker, and would overflow the sums
BRIDGED_S = 0.07  # a gap shorter than an upstroke cannot hide one
START_UP_S = 0.2
HELD_S = 0.3
PLATEAU_S = 0.05
CORNER_S = 0.06
CORNER = 0.06  # of the wave's range


class Damage(NamedTuple):
    blind: list[Span]  # where a beat could not have been seen
    clipped: float  # the share of the time
    coarse: bool  # samples often repeat


def bridge_gaps(wave: Signal, rate_hz: float) -> tuple[Signal, list[Span]]:
    """The wave with straight lines across what is missing, and the gaps that could hide a beat."""
    known = np.abs(wave) < LARGEST
    if known.all():
        return wave, []
    if not known.any():
        return np.zeros(len(wave)), [(0.0, len(wave) / rate_hz)]
    bridged = np.interp(np.arange(len(wave)), known.nonzero()[0], wave[known])
    edges = np.diff(~known, prepend=False, append=False).nonzero()[0] / rate_hz
    return bridged, [(a, b) for a, b in edges.reshape(-1, 2).tolist() if b - a > BRIDGED_S]


def settled(light: Signal, rate_hz: float) -> Signal:
    """Levels the first samples if they jump as nothing after them does: the LED is starting."""
    steps = np.abs(light[1:] - light[:-1])
    first = int(START_UP_S * rate_hz)
    jumps = (steps[:first] > 1.5 * steps[first:].max()).nonzero()[0]
    if not len(jumps):
        return light
    light = light.copy()
    light[: jumps[-1] + 1] = light[jumps[-1] + 1]
    return light


def find_damage(wave: Signal, rate_hz: float, *, raw: bool) -> Damage:
    """Judges runs of equal samples. A pulse eases into a level; a rail or a hold cuts it off."""
    moves = np.empty(len(wave) + 1, dtype=bool)
    moves[0] = moves[-1] = True
    np.not_equal(wave[1:], wave[:-1], out=moves[1:-1])
    edges = moves.nonzero()[0]
    coarse = len(edges) < 0.9 * len(wave)
    runs = (edges[1:] - edges[:-1] >= max(2 if raw else 3, PLATEAU_S * rate_hz)).nonzero()[0]
    if not len(runs):
        return Damage([], 0.0, coarse)
    low, high = float(wave.min()), float(wave.max())
    step = step_of(wave)
    if high - low < 2.5 * step:  # too few levels to have a shape
        return Damage([], 0.0, coarse)
    corner, reach = CORNER * (high - low) + step, max(1, round(CORNER_S * rate_hz))
    spans = list(zip(edges[runs].tolist(), edges[runs + 1].tolist(), strict=True))
    floors = [stop - start for start, stop in spans if wave.item(start) == low]
    # A display may rest on its floor between beats, which hides none of them. Light never rests.
    rest = 1.5 * sorted(floors)[len(floors) // 2] if len(floors) > 2 and not raw else 0
    blind, clipped = [], 0
    for start, stop in spans:
        level, held = wave.item(start), stop - start >= HELD_S * rate_hz
        at_rail = level in (low, high)
        if not (held or at_rail) or (level == low and stop - start < rest):
            continue
        cut_in = start >= reach and abs(wave.item(start - reach) - level) > corner
        cut_out = abs(wave.item(min(stop + reach, len(wave)) - 1) - level) > corner
        if at_rail and (cut_in or (cut_out and (raw or start < reach))):
            clipped += stop - start
        if held and (cut_in or (cut_out and start < reach and not at_rail)):
            blind.append((start / rate_hz, stop / rate_hz))
    return Damage(blind, clipped / len(wave), coarse)


def step_of(wave: Signal) -> float:
    """The smallest change between samples, which is the resolution of a coarse wave."""
    changes = np.abs(wave[1:] - wave[:-1])
    return float(changes[changes > 0].min(initial=np.inf))
