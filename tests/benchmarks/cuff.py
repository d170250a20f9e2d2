"""Cuff readings on real recordings, on the same recordings spoilt, and on modelled patients."""

import os
import time
from pathlib import Path

import numpy as np

from gateway.cli._columns import print_columns
from gateway.signals._cuff import from_curve, from_envelope
from tests.support import cuffs
from tests.support.cuffs import HZ, PATIENTS

SEEDS = range(10)
FAR_MMHG = 10


def moved(curve, seed):
    rng = np.random.default_rng([seed, len(curve)])
    place, seconds, sd_mmhg = rng.uniform(55, 150), rng.uniform(2, 12), rng.choice([0.5, 1, 2, 4])
    return cuffs.shaken(curve, place, seconds, sd_mmhg, seed + len(curve))


# Each gives the curves to read, and their rate, from a recording and its own reading.
SPOILT = {
    "25 Hz": lambda curve, _: [(cuffs.resampled(curve, 25), 25)],
    "1 kHz": lambda curve, _: [(cuffs.resampled(curve, 1000), 1000)],
    "played 30 % slower and faster": lambda curve, _: [(curve, 70), (curve, 130)],
    "rounded to 0.25 mmHg": lambda curve, _: [(np.round(curve * 4) / 4, HZ)],
    "white noise, SD 0.3 mmHg": lambda curve, _: [
        (cuffs.noisy(curve, 0.3, seed), HZ) for seed in SEEDS
    ],
    "in-band noise, SD 0.1 mmHg": lambda curve, _: [
        (curve + cuffs.rumble(len(curve), 0.1, seed + len(curve)), HZ) for seed in SEEDS
    ],
    "steps of 4 mmHg": lambda curve, _: [(cuffs.stepwise(curve, 4), HZ)],
    "steps of 8 mmHg": lambda curve, _: [(cuffs.stepwise(curve, 8), HZ)],
    "movement, 2-12 s, SD 0.5-4 mmHg": lambda curve, _: [
        (moved(curve, seed), HZ) for seed in SEEDS
    ],
    "starts 5 mmHg under systolic": lambda curve, whole: [
        (curve[cuffs.falls_through(curve, whole.systolic - 5) :], HZ)
    ],
    "released 3 mmHg over diastolic": lambda curve, whole: [
        (cuffs.released_at(curve, whole.diastolic + 3), HZ)
    ],
}


def spread(errors):
    return f"{np.mean(errors):+.1f} +/- {np.std(errors, ddof=1):.1f}" if len(errors) > 1 else "-"


def row(name, pairs):
    """From pairs of a result and the systolic and diastolic that it should have."""
    errors = np.array(
        [
            np.subtract((each.systolic, each.diastolic), truth)
            for each, truth in pairs
            if not each.reason
        ]
    ).reshape(-1, 2)
    far = (np.abs(errors) > FAR_MMHG).any(axis=1).sum()
    worst = f"{np.abs(errors).max():.0f}" if len(errors) else "-"
    return [name, f"{len(errors)} of {len(pairs)}", *map(spread, errors.T), str(far), worst]


def table(title, rows):
    heads = [title, "answered", "systolic", "diastolic", f"over {FAR_MMHG}", "worst"]
    print_columns([heads, *rows])
    print()


def real(folder):
    records = cuffs.recordings(folder)
    read = {name: from_curve(curve, HZ) for name, (curve, _) in records.items()}
    pairs = [(read[name], reference) for name, (_, reference) in records.items() if reference]
    table("against the reference", [row("as recorded", pairs)])
    print("no reading:", {name: each.reason for name, each in read.items() if each.reason}, "\n")
    answered = [(records[name][0], each) for name, each in read.items() if not each.reason]
    rows = []
    for name, spoil in SPOILT.items():
        pairs = [
            (from_curve(*spoilt), (whole.systolic, whole.diastolic))
            for curve, whole in answered
            for spoilt in spoil(curve, whole)
        ]
        rows.append(row(name, pairs))
    table("against the unspoilt reading", rows)


def modelled():
    rows = []
    for name, patient in PATIENTS.items():
        truth = (patient.systolic, patient.diastolic)
        curves = [cuffs.cycle(patient, seed, step_mmhg=s) for seed in SEEDS for s in (None, 8)]
        results = [from_curve(curve, HZ) for curve in curves]
        rates = [each.pulse_rate - patient.pulse_rate for each in results if each.pulse_rate]
        rows.append(row(f"{name}, {truth[0]}/{truth[1]}", [(each, truth) for each in results]))
        print(f"{name}: {len(rates)} pulse rates, error {spread(rates)} /min")
    table("against the model", rows)


def without_pulse():
    falling = cuffs.ramp(180, 30, 3)
    results = [
        from_curve(cuff + cuffs.rumble(len(cuff), 0.5, seed, sd_s), HZ)
        for cuff in (falling, cuffs.in_steps(falling, 8))
        for sd_s in (0.005, 0.03, 0.08, 0.2, 0.4)
        for seed in range(100)
    ]
    print(f"noise alone: {sum(not each.reason for each in results)} readings in {len(results)}")
    rng = np.random.default_rng(0)
    results = [from_envelope(np.linspace(180, 40, 30), rng.random(30)) for _ in range(1000)]
    print(f"random pairs: {sum(not each.reason for each in results)} readings in {len(results)}")


def cost_ms(curve):
    started_s = time.process_time()
    from_curve(curve, HZ)
    return 1000 * (time.process_time() - started_s)


def main():
    if folder := os.environ.get("VITALGATE_TEST_DATA"):
        real(Path(folder, "data/cuff"))
    else:
        print("Set VITALGATE_TEST_DATA for the real recordings.\n")
    modelled()
    without_pulse()
    for name in ("normal", "200 /min"):
        curve = cuffs.worn(PATIENTS[name], cuffs.ramp(200, 20, 2))
        print(f"90 s at 100 Hz, {name}: {min(cost_ms(curve) for _ in SEEDS):.0f} ms of CPU")


if __name__ == "__main__":
    main()
