"""How the lab's time grows with a table: python -m tests.benchmarks.lab"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

SIZES = (25_000, 100_000)
RUNS = 3

# A fresh process for each run, timed after a first one on a short table has loaded the modules.
TIMED = """
import sys, time
from gateway.cli._main import main
short, long, *command = sys.argv[1:]
main([*command, short])
start = time.process_time()
status = main([*command, long])
print(time.process_time() - start, file=sys.stderr)
sys.exit(status)
"""


def spo2(n, noise):
    sao2 = 70 + n % 300 / 10
    return {"subject": n // 25, "sao2": sao2, "spo2": np.minimum(100, np.round(sao2 + noise))}


def pulse(n, noise):
    return {"subject": n // 25, "reference": 40 + n % 120, "pulse_rate": 40 + n % 120 + noise}


def response(n, _):
    sao2, shown = (np.interp((n - lag) % 100, [10, 28, 58, 76], [98, 80, 80, 98]) for lag in (0, 8))
    return {"t_s": n, "sao2": sao2, "spo2": shown, "alarm": shown < 85}


def nibp(n, noise):
    sys, dia = 90 + n % 90, 50 + n % 90 // 2
    device = {"device_sys": sys + 4 * noise, "device_dia": dia - 3 * noise}
    return {"subject": n // 3, "ref_sys": sys, "ref_dia": dia, **device, "arm_cm": 22 + n // 3 % 18}


def calibration(n, noise):
    sets = 70 + n % 25
    readings = {f"r{each}": np.round(sets + np.roll(noise, each)) for each in range(1, 7)}
    return {"quantity": np.where(n % 2, "spo2", "pulse_rate"), "set": sets, **readings}


def transducer(n, noise):
    return {"reference_mmhg": 10 + n % 26 * 10, "device_mmhg": 10 + n % 26 * 10 + noise / 2}


def cycles(n, noise):
    cuff = np.interp(n % 1000, [50, 150, 450, 470], [0, 170, 50, 0])
    return {"t_s": n / 10, "cuff_mmhg": cuff + noise / 20}


def simulator(n, noise):
    sets = np.array([20, 35, 55, 70, 90])[n % 5]
    return {"quantity": np.full(len(n), "rso2"), "set": sets, "reading": sets + noise}


def phantom(n, noise):
    reference = 95 - n % 70
    return {"thb_um": 50 + n // 70 % 2 * 20, "reference": reference, "rso2": reference + noise}


def occlusion(n, noise):
    times = n * 600 / len(n)
    rso2 = np.interp(times, [120, 300, 320, 420], [70, 40, 82, 70])
    return {"t_s": times, "rso2": rso2 + noise / 10}


CASES = (
    ("study spo2", spo2),
    ("study pulse", pulse),
    ("study response", response),
    ("study nibp", nibp),
    ("calibrate", calibration),
    ("bench nibp", transducer),
    ("bench nibp", cycles),
    ("bench nirs", simulator),
    ("bench nirs", phantom),
    ("bench nirs", occlusion),
)


def write(path, make, rows):
    columns = make(np.arange(rows), np.random.default_rng(1).normal(size=rows).round(1))
    cells = (
        each if each.dtype.kind == "U" else [f"{value:.8g}" for value in each.tolist()]
        for each in columns.values()
    )
    path.write_text("\n".join(map(",".join, [columns, *zip(*cells, strict=True)])))
    return path


def cpu_s(command, short, long):
    arguments = [short, long, *command.split(), "--json", "--report", long.with_suffix(".html")]
    run = subprocess.run([sys.executable, "-c", TIMED, *arguments], capture_output=True, text=True)
    if run.returncode > 1:
        sys.exit(run.stderr)
    return float(run.stderr.split()[-1])


def main():
    print(f"CPU seconds, the least of {RUNS}. Linear growth is a ratio of {SIZES[1] // SIZES[0]}.")
    print(f"{'':28}{SIZES[0]:>9,}{SIZES[1]:>9,}    ratio")
    with tempfile.TemporaryDirectory() as folder:
        for command, make in CASES:
            short, *tables = (write(Path(folder, f"{n}.csv"), make, n) for n in (1000, *SIZES))
            runs = [[cpu_s(command, short, each) for each in tables] for _ in range(RUNS)]
            small, large = np.min(runs, axis=0)
            label = f"{command}, {make.__name__}"
            print(f"{label:28}{small:9.2f}{large:9.2f}{large / small:9.1f}", flush=True)


if __name__ == "__main__":
    main()
