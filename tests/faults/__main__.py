"""python -m tests.faults: the long run. A run that fails leaves its folder."""

import argparse
import asyncio
import pickle
import shutil
import statistics
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from tests.faults import cluster
from tests.faults.checks import CHECKS, Case
from tests.faults.run import has_mosquitto, run

_SHOWN = 5


def show_progress(kills):
    if kills % 20 == 0:
        print(f"{kills} kills", flush=True)


def describe(case):
    evidence, lost = case.evidence, [before_s for _, before_s in case.lost()]
    faults = {"SIGKILL": len(evidence.kills)} | dict(sorted(evidence.faults.items()))
    print(", ".join(f"{count} {name}" for name, count in faults.items()))
    for kind, pauses_s in evidence.pauses_s.items():
        print(
            f"{len(pauses_s)} kills of a {kind}: every bed flowed again after "
            f"{statistics.median(pauses_s):.1f} s (median), {max(pauses_s):.1f} s at most"
        )
    print("journalled:", dict(Counter(entry.lane for entry in evidence.journal.values())))
    print(
        f"{len(lost)} of {len(evidence.sent)} frames were never journalled; the oldest was sent "
        f"{max([0, *lost]) * 1000:.0f} ms before a kill"
    )
    racing = sum(not case.lane(entry) for entry in evidence.journal.values())
    print(f"{racing} readings raced an ADT message, so their lane and order are not checked")
    for name in evidence.destinations:
        got = [pair for pair in case.known if pair[0].destination == name]
        again = len(got) - len({(arrival.id, arrival.part) for arrival, _ in got})
        wrong = {a.id for a, entry in got if a.patient and a.patient != case.patient(entry)}
        listed = [each for each in evidence.corrections if each["destination"] == name]
        print(
            f"{name}: {len({arrival.id for arrival, _ in got})} groups, {again} duplicates, "
            f"{len(wrong)} under another patient; corrections list "
            f"{sum(len(each['messages']) for each in listed)}, "
            f"and {sum(len(each['perhaps']) for each in listed)} as perhaps; "
            f"{evidence.queue[name]['refused']} dead letters"
        )


def judge(case):
    """True if every check passes."""
    results = {check.__name__.replace("_", " "): list(check(case)) for check in CHECKS}
    for name, breaches in results.items():
        print(f"FAILED {len(breaches)} times: {name}" if breaches else f"ok: {name}")
        for breach in breaches[:_SHOWN]:
            print(f"    {breach}")
    return not any(results.values())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--cluster", action="store_true", help="on three NATS servers")
    parser.add_argument("--keep", action="store_true", help="leave the folder in any case")
    arguments = parser.parse_args()
    if not has_mosquitto():
        parser.error("needs mosquitto")
    folder, began_s = Path(tempfile.mkdtemp(prefix="vitalgate-faults-")), time.monotonic()
    print(f"seed {arguments.seed}, in {folder}", flush=True)
    runner = cluster.run if arguments.cluster else run
    evidence = asyncio.run(runner(folder, arguments.seed, arguments.kills, note_kill=show_progress))
    (folder / "evidence.pickle").write_bytes(pickle.dumps(evidence))
    print(f"ran for {time.monotonic() - began_s:.0f} s")
    case = Case(evidence)
    describe(case)
    passed = judge(case)
    if passed and not arguments.keep:
        shutil.rmtree(folder)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
