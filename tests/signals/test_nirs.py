import csv

import numpy as np
import pytest

from gateway.model._reports import Light
from gateway.signals._burden import AreaUnderLimit, fall_from
from gateway.signals._extinction import extinction
from gateway.signals._nirs import BeerLambert, Probe, baseline_of, saturation
from tests.support.needs import outside

TWO = Probe([Light(760), Light(850)])
NEAR_AND_FAR = [Light(nm, mm) for nm in (685, 830) for mm in (25, 35)]
FOREARM = np.array([[1426.53, 264.45, 3980.78, 781.05]])
DUAL_SLOPE = [Light(nm, mm, pair) for nm in (685, 830) for mm in (25, 35) for pair in "ab"]


def table(name):
    return np.genfromtxt(outside(f"data/nirs/{name}"), delimiter=",", names=True)


def columns(data, *names):
    return np.column_stack([data[name] for name in names])


def changes(law, intensities):
    levels = law.levels(np.array(intensities, dtype=float))
    return law.changes(levels, levels[0])


def test_the_coefficients_are_prahls():
    data = table("extinction_prahl.csv")
    expected = columns(data, *data.dtype.names[1:])
    assert extinction(list(data["wavelength_nm"])) == pytest.approx(expected)


def test_a_worked_example_of_each_method():
    result = changes(BeerLambert(TWO, 3, [6]), [[1, 1], [0.99, 0.98]])
    assert result[1] == pytest.approx([0.4761, -0.0236, 0.4525], abs=1e-4)
    assert saturation(Probe(NEAR_AND_FAR), FOREARM).toi == pytest.approx([70.945], abs=2e-3)


def test_changes_agree_with_mne_on_real_light():
    with outside("data/nirs/mbll/index.csv").open() as file:
        recordings = list(csv.DictReader(file))
    assert len(recordings) == 4
    for row in recordings:
        data, wavelengths = table(f"mbll/{row['file']}"), (row["wl1_nm"], row["wl2_nm"])
        probe = Probe([Light(float(each)) for each in wavelengths])
        law = BeerLambert(probe, float(row["distance_cm"]), [float(row[f"dpf{n}"]) for n in "12"])
        result = changes(law, columns(data, *(f"i_{each}" for each in wavelengths)))
        np.testing.assert_allclose(result[:, :2], columns(data, "dhbo2_uM", "dhb_uM"), 3e-4, 1e-5)


@pytest.mark.parametrize("run", ["02", "03", "05", "06", "08", "10"])
def test_real_occlusions(run):
    data, probe = table(f"occlusion/dualslope_run{run}.csv"), Probe(DUAL_SLOPE)
    light = columns(data, *data.dtype.names[1:9])
    result = saturation(probe, light)
    assert result.toi == pytest.approx(data["toi_pct"], abs=1e-3)
    start = baseline_of(result.scaled_thb[data["t_s"] < 60, None])
    assert result.scaled_thb / start == pytest.approx(data["nthi"], abs=1e-4)
    both = changes(BeerLambert(probe, 3.5, [4]), light)[:, :2]
    np.testing.assert_allclose(both, columns(data, "dhbo2_uM", "dhb_uM"), 3e-4, 1e-5)


def test_three_wavelengths():
    data = table("vectors/srs_synthetic.csv")
    probe = Probe([Light(nm, mm) for mm in (30, 40) for nm in (735, 810, 850)])
    result = saturation(probe, columns(data, *data.dtype.names[3:9]))
    assert result.toi == pytest.approx(data["toi_pct"], abs=0.01)
    assert result.scaled_thb == pytest.approx(data["k_thb_uM_per_cm"], rel=1e-4)


@pytest.mark.parametrize(
    ("light", "reason"),
    [
        (FOREARM[:, [1, 0, 3, 2]], "near_far_swapped"),
        (FOREARM[:, [0, 1, 3, 2]], "near_far_swapped"),
        (FOREARM * [1, 0, 1, 1], "bad_intensity"),
        (-FOREARM, "bad_intensity"),
        (FOREARM * [1, np.inf, 1, 1], "bad_intensity"),
        (FOREARM * [1, 2.5, 1, 1], "out_of_range"),
    ],
)
def test_impossible_light_gives_a_reason_and_no_number(light, reason):
    result = saturation(Probe(NEAR_AND_FAR), light)
    assert result.reasons == [reason]
    assert np.isnan([*result.toi, *result.scaled_thb]).all()


def test_a_dark_row_has_no_change_and_no_part_in_the_baseline():
    law = BeerLambert(TWO, 3, [6])
    levels = law.levels(np.array([[0, 1], [2, 4], [4, 8], [-1, 1]], dtype=float))
    assert baseline_of(levels) == pytest.approx([3, 6])
    assert np.isnan(law.changes(levels, baseline_of(levels))).all(1).tolist() == [1, 0, 0, 1]


@pytest.mark.parametrize(
    ("lights", "message"),
    [
        ([Light(760)], "two or more"),
        ([Light(760), Light(1000)], "1000 nm is outside"),
        ([Light(850), Light(852)], "too close"),
        (NEAR_AND_FAR[:3], "830 nm at 35 mm is missing"),
        (DUAL_SLOPE[1:], "685 nm at 25 mm is missing"),
        ([Light(760), Light(850, 30)], "either every light"),
    ],
)
def test_a_probe_that_allows_no_calculation_is_refused(lights, message):
    with pytest.raises(ValueError, match=message):
        Probe(lights)


def test_fall_and_area():
    area = AreaUnderLimit()
    # Half a triangle down to 10 under, 30 s level, then a gap and a lone value that add nothing.
    for time_s, rso2 in ((0, 60), (12, 40), (42, 40), (43, None), (44, 30), (100, 30), (101, 70)):
        area.add(time_s, rso2, 50)
    assert area.percent_minutes == pytest.approx((10 * 6 / 2 + 10 * 30 + 20 * 0.5 / 2) / 60)
    assert fall_from(70, 56) == 20
