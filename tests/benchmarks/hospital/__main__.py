"""python -m tests.benchmarks.hospital"""

import argparse
import asyncio
import json
import shutil
from functools import partial
from pathlib import Path

from tests.benchmarks.hospital import report, runs
from tests.benchmarks.hospital.loads import LOADS, Share

_COMPARISONS = ("alternative", "encoding", "slow-receiver")
_ALTERNATIVE_BEDS = 8
_SLOW_BEDS, _SLOW_ACK_S = 340, 0.02  # 1,105 messages a second
_SLOW_KEYS = {"connections": 32}
_SHORT_S = 20

say = partial(print, flush=True)


def _names(known):
    def names(text):
        chosen = [] if text == "none" else text.split(",")
        if not set(chosen) <= set(known):
            raise argparse.ArgumentTypeError(f"choose from {', '.join(known)}, none")
        return chosen

    return names


def _counts(text):
    return [int(each) for each in text.split(",")]


def _arguments():
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks.hospital")
    add = parser.add_argument
    add("--beds", type=_counts, default="10,100,1000", help="default %(default)s")
    add("--load", type=_names(LOADS), default="ward,all", help=f"of {', '.join(LOADS)}, or none")
    add("--seconds", type=int, default=60, help="measured in each run (default %(default)s)")
    add("--also", type=_names(_COMPARISONS), default=",".join(_COMPARISONS), help="or none")
    add("--soak", type=int, metavar="MINUTES", help="only sample memory: first load, last size")
    add("--json", type=Path, metavar="FILE", help="write every figure there")
    return parser.parse_args()


def _table(arguments):
    say(report.head(*report.RUN_COLUMNS))
    done = []
    for load in arguments.load:
        for beds in arguments.beds:
            run = asyncio.run(runs.measure(LOADS[load], beds, arguments.seconds))
            done.append({"load": load, **run})
            say(report.run_row(done[-1]))
    say(
        "\nLatency is from the device's last byte. For a reading that waits for the end of its "
        "destination's period, that wait is left out.",
        *(note for run in done for note in report.notes(run)),
        sep="\n",
    )
    return done


def _comparisons(names, seconds):
    results = {}
    if "alternative" in names:
        run = asyncio.run(runs.measure_alternative(_ALTERNATIVE_BEDS, seconds))
        results["alternative"] = run
        say(
            f"The alternative, at {run['beds']} beds: {run['core']:.0%} of a core, "
            f"{run['cpu_ms_per_bed_s']:.1f} ms a bed-second, {run['memory_mb']:.0f} MB, "
            f"{run['hl7v2_per_s']:.1f} HL7 messages a second."
        )
    if "encoding" in names:
        from tests.benchmarks.encoding import pcd_01_times_us  # which loads slow libraries

        results["encoding_us"] = pcd_01_times_us()
    if "slow-receiver" in names:
        shares = {"hl7v2": Share(0, False, _SLOW_KEYS)}
        run = asyncio.run(runs.measure(shares, _SLOW_BEDS, seconds, _SLOW_ACK_S))
        results["slow_receiver"] = run
    return results


def main():
    arguments = _arguments()
    if not (shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin")):
        raise SystemExit("the hospital benchmark needs Mosquitto")
    if arguments.soak:
        run = runs.soak(LOADS[arguments.load[0]], arguments.beds[-1], arguments.soak)
        results = {"runs": [], "soak": asyncio.run(run)}
        say("MB, each minute:", *(f"{each:.1f}" for each in results["soak"]["samples_mb"][5::6]))
    else:
        results = {"runs": _table(arguments) if arguments.load else []}
        results |= _comparisons(arguments.also, min(arguments.seconds, _SHORT_S))
    say(report.head("Target", "Measured", "Result"), *report.target_rows(results), sep="\n")
    if arguments.json:
        arguments.json.write_text(json.dumps(results, indent=2) + "\n")


if __name__ == "__main__":
    main()
