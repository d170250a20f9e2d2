"""Tables and traces for the bench tests, with answers known from how they are made."""

import numpy as np


def table(folder, *rows, name="table.csv"):
    lines = [",".join(map(str, row)) if isinstance(row, tuple | list) else str(row) for row in rows]
    (folder / name).write_text("\n".join(lines) + "\n", "utf-8")
    return folder / name


def trace(folder, *corners, rate=20, noise=0, without=(0, 0), heading="t_s,cuff_mmhg"):
    """Straight lines between corners of (time, value), less the samples in a span of time."""
    times, values = zip(*corners, strict=True)
    at = np.arange(round(times[-1] * rate) + 1) / rate
    line = np.interp(at, times, values) + np.random.default_rng(1).normal(0, noise, len(at))
    kept = ~((at > without[0]) & (at < without[1]))
    return table(folder, heading, *zip(at[kept], line[kept], strict=True), name="trace.csv")


def only_test(run):
    """The figures of a run's one test, with each check's result under `results`."""
    assert run.status < 2, run.err
    (test,) = run.json["tests"]
    results = {each["id"]: each["result"] for each in test["checks"]}
    # Nothing but a pass, or a test with no limits, may look like success to a script.
    assert run.status == (test["result"] in ("fail", "not exercised"))
    assert (run.json["passed"] is True) == (test["result"] == "pass")
    return {**test, "results": results}


def bencher(vitalgate, folder, kind):
    def run(*rows, flags=""):
        return only_test(vitalgate("bench", kind, table(folder, *rows), "--json", *flags.split()))

    return run
