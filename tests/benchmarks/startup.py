"""How long `vitalgate --help` takes, beside an interpreter that does nothing."""

import statistics
import subprocess
import sys
import timeit
from pathlib import Path


def median_s(*command):
    def run():
        subprocess.run(command, check=True, capture_output=True)

    return statistics.median(timeit.repeat(run, number=1, repeat=15))


if __name__ == "__main__":
    help_s = median_s(Path(sys.executable).with_name("vitalgate"), "--help")
    bare_s = median_s(sys.executable, "-c", "pass")
    print(
        f"vitalgate --help: {help_s * 1e3:.0f} ms (target 333); bare Python {bare_s * 1e3:.0f} ms; "
        f"{help_s / bare_s:.1f} times"
    )
