import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.model._reports import Light, Samples
from gateway.protocols.text._traces import Bulk
from gateway.simulation._scenarios import steady
from tests.protocols.text.layouts import advice, frames, profile, read, samples, traces
from tests.support.conversation import converse
from tests.support.needs import outside

WAVE = '{ position = 2, waveform = "pleth", range = [0, 255] }'


def timed(keys):
    return profile("delimited", f"{{ position = 1, {keys} }}, {WAVE}", "rate_hz = 10")


@pytest.mark.parametrize("size", [1, 7, None])
def test_a_damaged_line_is_a_gap_in_every_trace(size):
    reports = read("bench-red-ir", "\n" + "1,2\n" * 60 + "1,\x002\n12\n" + "3,4\n" * 60, size)
    assert samples(reports) == [[1] * 60 + [None] * 2 + [3] * 60, [2] * 60 + [None] * 2 + [4] * 60]
    batches = [report for report in reports if isinstance(report, Samples)]
    for red, infrared in zip(batches[::2], batches[1::2], strict=True):
        assert (red.trace.metric, infrared.trace.metric) == ("pleth_red", "pleth_ir")
        assert len(red.counts) == len(infrared.counts)


@pytest.mark.parametrize(
    ("keys", "times", "expected"),
    [
        ('time = "sample"', "5 6 9", [1, 2, None, None, 3]),
        ('time = "sample"', "5 x 7", [1, None, 3]),
        ('time = "sample"', "5 5 6", [1, 3]),
        ('time = "sample"', "15 1 17", [1, None, 3]),
        ('time = "sample"', "15 0 1", [1, None, 3]),
        ('time = "sample", range = [0, 255]', "254 255 1", [1, 2, None, 3]),
        ('time = "elapsed", unit = "ms"', "1000 1101 1299", [1, 2, None, 3]),
    ],
)
def test_a_time_column_shows_lines_that_never_came(keys, times, expected):
    text = "".join(f"\n{time},{n}" for n, time in enumerate(times.split(), 1))
    assert samples(read(timed(keys), text + "\n")) == [expected]


@pytest.mark.parametrize("step_ms", [50, 90, 120])
def test_times_that_contradict_the_rate_are_reported(step_ms):
    text = "".join(f"\n{n * step_ms},1" for n in range(100))
    assert "sample rate" in advice(read(timed('time = "elapsed", unit = "ms"'), text + "\n"))


def test_an_endless_gap_is_capped_and_reported():
    reports = read(timed('time = "sample"'), "\n0,1\n99999999,2\n")
    assert len(samples(reports)[0]) == 3003
    assert "too long" in advice(reports)


def test_samples_that_the_layout_cannot_hold_are_reported():
    reports = read("bench-red-ir", "red,ir\n0.17,0.28\n1,600000\n")
    assert samples(reports) == [[None, 1], [None, None]]
    assert "`decimals`" in advice(reports)
    assert "`range`" in advice(reports)


def test_a_lone_blank_line_among_single_samples_is_reported():
    reports = read("bench-cuff", 'cuff_mmhg\n1\n2\n\n3\n""\n4\n')
    assert samples(reports) == [[1, 2, 3, None, 4]]
    assert "line 4: a blank line" in advice(reports)
    assert not advice(read("bench-cuff", "cuff_mmhg\n\n1\n\n2\n\n3\n"))


def test_a_row_of_units_is_no_gap_but_a_lost_first_sample_is():
    assert samples(read("bench-cuff", "cuff_mmhg\n(mmHg)\n1\n")) == [[1]]
    assert samples(read("bench-cuff", "cuff_mmhg\nNaN\n1\n")) == [[None, 1]]


def test_a_heading_outranks_positions():
    assert samples(read("bench-red-ir", "ambient;IR;Red\n1;2;3\n")) == [[3], [2]]
    reports = read("bench-red-ir", "ir,rouge\n1,2\n")
    assert (samples(reports), advice(reports)) == ([], 'line 1: the heading lacks "red"')
    assert samples(read("bench-red-ir", "red LED on\n1,2\n")) == [[1], [2]]


def test_status_goes_with_the_samples_and_raises_its_alarm():
    reports = read(timed('bits = { 0 = "sensor_off" }'), "\n0,1\n1,2\n1,3\n0,4\n")
    assert [(r.counts, set(r.conditions)) for r in reports if isinstance(r, Samples)] == [
        *(((1,), set()), ((2,), {"sensor_off"}), ((3,), {"sensor_off"}), ((4,), set()))
    ]
    assert [bool(frame.status) for frame in frames(reports)] == [True, False]


CELLS = st.sampled_from([*"0123456789", "-0", "-0.0", "1.5", "2.0005", "-7", "999", "", "x", "007"])


@given(st.lists(st.tuples(st.sampled_from([1] * 6 + [0, 2]), CELLS, CELLS)), st.integers(1, 90))
def test_reading_in_bulk_changes_nothing(lines, size):
    described = profile(
        "delimited",
        '{ position = 1, time = "sample", range = [0, 15] }, { position = 2, waveform = "cuff" },'
        '{ position = 3, waveform = "pleth", range = [-5, 99], scale = 0.5, decimals = 1 }',
        'rate_hz = 8\nprefix = "D:"',
    )
    text, count = "\n", 0
    for step, *cells in [(1, "1", "2")] * 3 + lines:
        count += step
        text += f"D:{count % 16},{','.join(cells)}\n"
    quick = read(described, text, size)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Bulk, "read", lambda *_: None)
        assert repr(read(described, text)) == repr(quick)


@pytest.mark.parametrize(
    ("name", "path"),
    [("bench-red-ir", "ppg/red_ir/ear_01.csv"), ("bench-cuff", "cuff/deflation_02.csv")],
)
def test_real_bench_recordings(name, path):
    text = outside(f"data/{path}").read_text()
    columns = list(zip(*(map(float, line.split(",")) for line in text.split()[1:]), strict=True))
    assert list(map(tuple, samples(read(name, text, 64)))) == columns[:2]


def test_real_intensities_at_a_fractional_rate():
    text = outside("data/nirs/mbll/snirf_run01_S1_D1.csv").read_text()
    keys = 'waveform = "intensity", distance_mm = 20, pair = "a", range = [0, 1], decimals = 9'
    columns = [f'{{ name = "i_{nm}", wavelength_nm = {nm}, {keys} }}' for nm in (690, 830)]
    columns.append('{ name = "t_s", time = "elapsed" }')
    found = traces(read(profile("table", ",".join(columns), "rate_hz = 20.03"), text))
    assert {trace.light: counts for trace, counts in found.items()} == {
        Light(nm, 20, "a"): [float(line.split(",")[at]) for line in text.split()[1:]]
        for at, nm in ((1, 690), (2, 830))
    }


def test_simulated_red_and_infrared_have_a_healthy_ratio():
    red, infrared = (
        (max(counts) - min(counts)) / min(counts)
        for counts in samples(converse("bench-red-ir", steady, 2).reports)
    )
    assert red / infrared == pytest.approx(0.52, abs=0.02)
    assert infrared == pytest.approx(0.032, abs=0.003)


def test_the_simulated_cuff_oscillates_most_near_the_mean_pressure():
    (cuff,) = samples(converse("bench-cuff", lambda _: steady(0), 45).reports)
    rises = {cuff[at]: cuff[at + 10] - cuff[at] for at in range(700, 3900)}
    assert max(rises, key=rises.get) == pytest.approx(90, abs=5)
    assert (round(max(cuff), -1), round(cuff[-1])) == (170, 0)


def test_simulated_light_fades_with_distance_and_with_more_haemoglobin():
    _, near, _, far = samples(converse("bench-nirs", steady, 10).reports)
    assert far[-1] < far[0] < near[-1] / 5 < near[0] / 5
