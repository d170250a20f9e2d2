"""`bench nibp` on tables of readings beside a reference."""

import pytest
from pytest import approx

from tests.lab.bench import bencher

LEVELS = range(0, 301, 30)
OPEN = "not exercised"


@pytest.fixture
def bench(vitalgate, tmp_path):
    return bencher(vitalgate, tmp_path, "nibp")


@pytest.mark.parametrize(("error", "result"), [(-3, "pass"), (-3.1, "fail")])
def test_each_shape_of_table_gives_the_same(bench, error, result):
    up = [(at + 0.1, at + 1.1) for at in LEVELS]
    down = [(at + 0.1, at + 0.1 + error * (at == 120)) for at in reversed(LEVELS)]
    wide = [(*rise, fall[1]) for rise, fall in zip(up, reversed(down), strict=True)]
    named = [(*row, "Up") for row in up] + [(*row, "降压") for row in down]
    for found in (
        bench("reference,device", *up, *down[1:]),
        bench("Reference (mmHg),Rising,Falling", *wide),
        bench("标准值,示值,方向", *sorted(named)),
    ):
        assert (found["test"], found["result"]) == ("transducer", result)
        assert found["max_rising_error_mmhg"] == approx(1)
        assert found["max_falling_error_mmhg"] == found["max_error_mmhg"] == approx(error)


@pytest.mark.parametrize(("error", "result"), [(0.4, "pass"), (0.41, "fail")])
def test_the_limit_in_kpa_is_the_one_printed_in_kpa(bench, error, result):
    found = bench("reference_kpa,device_kpa", *((at, at + error) for at in range(40, -1, -4)))
    assert (found["max_error_mmhg"], found["result"]) == (approx(error * 7.50062), result)
    assert found["results"]["transducer_rising"] == "not provided"


@pytest.mark.parametrize(
    ("levels", "flags", "result"),
    [
        (range(300, -1, -50), "", OPEN),
        (range(240, -1, -30), "", OPEN),
        (range(300, 89, -30), "", OPEN),
        (LEVELS, "", OPEN),
        (range(150, -1, -30), "--neonate", "pass"),
        (range(270, -1, -30), "--upper-limit 270", "pass"),
    ],
)
def test_small_errors_pass_only_over_the_whole_range(bench, levels, flags, result):
    assert bench("reference,device", *((at, at) for at in levels), flags=flags)["result"] == result


@pytest.mark.parametrize(("rate", "result"), [(2, "pass"), (4, "pass"), (5, OPEN), (1.5, OPEN)])
def test_dynamic(bench, rate, result):
    rows = [((300 - at) / rate, at, at + 2) for at in range(300, -1, -10)]
    found = bench("t_s,reference,device", *rows, flags="--test dynamic")
    assert (found["rate_mmhg_per_s"], found["result"]) == (approx(rate), result)


def test_a_dynamic_test_may_wait_at_the_top_but_not_change_its_pace(bench):
    def found(times):
        rows = [(t, at, at) for t, at in zip(times, range(300, -1, -10), strict=True)]
        waiting = [(t, 300, 300) for t in range(-60, 0, 5)]
        return bench("t_s,reference,device", *waiting, *rows, flags="--test dynamic")

    even = found([step * 10 / 3 for step in range(31)])
    assert (even["rate_mmhg_per_s"], even["result"]) == (approx(3), "pass")
    slowing = found([step**2 / 9 for step in range(31)])
    assert (slowing["rate_mmhg_per_s"], slowing["result"]) == (approx(3, abs=0.3), OPEN)


@pytest.mark.parametrize(
    ("errors", "result"),
    [
        ([-2, 2] * 5, "pass"),
        ([-2, 2.1] * 5, "fail"),
        ([3.5] * 10, "fail"),  # repeatable, but 4.5.3 also asks for the accuracy of 4.5.4
        ([0] * 9, OPEN),
        ([-3, 0, 3], "fail"),
    ],
)
def test_repeatability(bench, errors, result):
    long = [(at, at + error) for error in errors for at in (50, 150, 250)]
    headings = ["reference", *(f"Reading {number + 1}" for number in range(len(errors)))]
    wide = [(at, *(at + error for error in errors)) for at in (50, 150, 250)]
    for found in (bench("reference,device", *long), bench(headings, *wide)):
        assert (found["test"], found["result"]) == ("repeatability", result)
        assert found["max_range_mmhg"] == approx(max(errors) - min(errors))


def test_repeatability_needs_each_level_in_the_range(bench):
    rows = [(at + run / 10, at + run / 10 + 1) for at in (50, 150) for run in range(10)]
    assert bench("reference,device", *rows)["results"]["repeatability_250"] == OPEN
    found = bench("reference,device", *rows, flags="--neonate")
    assert (found["result"], found["max_range_mmhg"]) == ("pass", approx(0))
