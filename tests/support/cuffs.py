"""Cuff curves: a physical model with known pressures, the real recordings, and ways to spoil them.

The model's artery collapses exponentially under the cuff and stiffens exponentially as it fills.
Its volume, added to the cuff's air, is the oscillation. It knows nothing of ratios.
"""

import csv
from dataclasses import dataclass
from functools import cache

import numpy as np

HZ = 100


@dataclass(frozen=True)
class Patient:
    systolic: float = 120
    diastolic: float = 80
    pulse_rate: float = 72
    pulse_mmhg: float = 2  # the largest oscillation in the cuff
    collapse: float = 0.08  # per mmHg
    stiffening: float = 0.05
    irregularity: float = 0.03  # SD of the logarithm of the beat interval
    breathing_mmhg: float = 1.5

    def volume(self, transmural):
        filling = 1 - np.exp(-self.stiffening * np.maximum(transmural, 0))
        collapsed = np.exp(self.collapse * np.minimum(transmural, 0))
        return collapsed + filling * self.collapse / self.stiffening

    def envelope(self, cuff):
        return self.volume(self.systolic - cuff) - self.volume(self.diastolic - cuff)

    def by_ratios(self, systolic_ratio, diastolic_ratio):
        """What the ratios give on the exact envelope: systolic and diastolic."""
        cuff = np.arange(0, 350, 0.1)
        heights = self.envelope(cuff) / self.envelope(cuff).max()
        return cuff[heights >= systolic_ratio][-1], cuff[heights >= diastolic_ratio][0]

    def arterial(self, count, rng):
        times_s = np.arange(count) / HZ
        period_s = 60 / self.pulse_rate
        spread = rng.normal(-(self.irregularity**2) / 2, self.irregularity, count // 10 + 9)
        intervals_s = period_s * np.exp(spread)
        onsets_s = np.cumsum(intervals_s) - (2 + rng.random()) * period_s
        beat = np.searchsorted(onsets_s, times_s) - 1
        since_s = times_s - onsets_s[beat]
        rise_s = 0.13 * period_s**0.5
        upstroke = np.sin(np.pi / 2 * np.minimum(since_s / rise_s, 1)) ** 2
        run_off = np.clip((since_s - rise_s) / (intervals_s[beat + 1] - rise_s), 0, 1)
        dicrotic = 0.12 * np.exp(-0.5 * ((since_s / rise_s - 3.2) / 0.45) ** 2)
        shape = upstroke * (1 - run_off) * (np.exp(-run_off) + dicrotic)
        filling = (intervals_s[beat] / period_s) ** 0.5  # a longer wait makes a larger beat
        breathing = self.breathing_mmhg * np.sin(2 * np.pi * times_s / (4.3 * period_s))
        return self.diastolic + (self.systolic - self.diastolic) * shape * filling + breathing


PATIENTS = {
    "normal": Patient(),
    "hypotension": Patient(70, 40, 110, pulse_mmhg=0.8),
    "hypertension": Patient(210, 120, 80, pulse_mmhg=3),
    "stiff arteries": Patient(180, 70, 65, pulse_mmhg=4, collapse=0.05, stiffening=0.03),
    "neonate": Patient(60, 35, 150, 0.4, collapse=0.16, stiffening=0.1, breathing_mmhg=1),
    "40 /min": Patient(pulse_rate=40),
    "200 /min": Patient(100, 65, 200, pulse_mmhg=1),
    "irregular": Patient(pulse_rate=90, irregularity=0.22),
}


def ramp(start, stop, mmhg_per_s):
    return np.linspace(start, stop, round(abs(stop - start) / mmhg_per_s * HZ))


def hold(pressure, seconds):
    return np.full(round(seconds * HZ), float(pressure))


def pump(start, stop):
    rising = ramp(start, stop, 30)
    return rising + 4 * np.sin(2 * np.pi * 1.5 * np.arange(len(rising)) / HZ) ** 3


def release(start):
    return start * np.exp(-np.arange(4 * HZ) / (0.5 * HZ))


def in_steps(falling, step_mmhg, valve_s=0.12):
    """A staircase around a falling pressure. The air cools at each step, then warms back."""
    stairs = np.round(np.minimum.accumulate(falling) / step_mmhg) * step_mmhg
    after = np.arange(2 * HZ) / HZ
    response = 1.05 * np.minimum(after / valve_s, 1) - 0.05 * (1 - np.exp(-after / 0.4))
    drops = np.convolve(np.diff(stairs, prepend=stairs[0]), np.diff(response, prepend=0))
    return stairs[0] + np.cumsum(drops[: len(stairs)] / response[-1])


def worn(patient, cuff, seed=0, noise_mmhg=0.03):
    """What the sensor reads when the patient wears a cuff that is driven to these pressures."""
    rng = np.random.default_rng(seed)
    volume = patient.volume(patient.arterial(len(cuff), rng) - cuff)
    pulse = volume - patient.volume(patient.diastolic - cuff)
    gain = patient.pulse_mmhg / patient.envelope(np.arange(350.0)).max()
    return cuff + gain * pulse * np.clip(cuff / 15, 0, 1) + rng.normal(0, noise_mmhg, len(cuff))


def cycle(patient, seed=0, *, top=None, bottom=None, mmhg_per_s=None, step_mmhg=None):
    top = top or 1.2 * patient.systolic + 15
    bottom = bottom or 0.4 * patient.diastolic
    if step_mmhg:
        falling = ramp(top, bottom, mmhg_per_s or step_mmhg * min(patient.pulse_rate / 160, 0.7))
        falling = in_steps(falling, step_mmhg)
    else:
        falling = ramp(top, bottom, mmhg_per_s or 3)
    parts = [hold(0, 1), pump(0, falling[0]), falling, release(falling[-1])]
    return worn(patient, np.concatenate(parts), seed)


def blurred(signal, sd_s):
    half = round(3 * sd_s * HZ)
    kernel = np.exp(-0.5 * (np.arange(-half, half + 1) / (sd_s * HZ)) ** 2)
    padded = np.pad(signal, half, "reflect", reflect_type="odd")
    return np.convolve(padded, kernel / kernel.sum(), "valid")


def rumble(count, sd_mmhg, seed, sd_s=0.08):
    """Noise in the band of the pulse."""
    noise = blurred(np.random.default_rng(seed).normal(size=count + 4 * HZ), sd_s)
    return sd_mmhg * noise[2 * HZ : -2 * HZ] / noise[2 * HZ : -2 * HZ].std()


def falls_through(curve, pressure):
    """The index at which the deflation passes this pressure."""
    return int(np.flatnonzero(blurred(curve, 0.5) >= pressure)[-1])


def shaken(curve, pressure, seconds, sd_mmhg, seed=0):
    """With an arm that moves while the cuff passes this pressure."""
    away = (np.arange(len(curve)) - falls_through(curve, pressure)) / (seconds * HZ / 2)
    return curve + rumble(len(curve), sd_mmhg, seed) * np.clip(4 * (1 - np.abs(away)), 0, 1)


def resampled(curve, rate_hz):
    if rate_hz < HZ:
        curve = blurred(curve, 0.4 / rate_hz)
    return np.interp(np.arange(0, len(curve) - 1, HZ / rate_hz), np.arange(len(curve)), curve)


def stepwise(curve, step_mmhg):
    """A continuous deflation's own pulses, on a staircase."""
    curve = curve[curve.argmax() :]
    trend = blurred(curve, 0.8)
    return curve - trend + in_steps(trend, step_mmhg)


def noisy(curve, sd_mmhg, seed=0):
    return curve + np.random.default_rng(seed).normal(0, sd_mmhg, len(curve))


def released_at(curve, pressure):
    kept = curve[: falls_through(curve, pressure)]
    return np.concatenate([kept, release(kept[-1])])


@cache
def recordings(folder):
    """Each real curve by name, with its reference systolic and diastolic or None."""
    with (folder / "index.csv").open() as index:
        return {
            row["record"]: (
                np.loadtxt(folder / f"{row['record']}.csv", skiprows=1),
                (float(row["ref_sys"]), float(row["ref_dia"])) if row["ref_sys"] else None,
            )
            for row in csv.DictReader(index)
        }
