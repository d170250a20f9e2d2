"""Real APDUs and Antidote's examples, against the values that came with them."""

import json
from datetime import datetime

import pytest

from gateway.model._reports import Age, Clock, Damage, Discarded, Frame, Samples
from gateway.protocols.ieee11073._apdus import Event, Message
from gateway.protocols.ieee11073._configuration import STANDARD, read_configuration
from tests.protocols.ieee11073 import mder as m
from tests.protocols.ieee11073.mder import Link, captured, numbers, only, rows, sent, u16, vector
from tests.support import wire
from tests.support.needs import outside

METRICS = {
    m.SPO2: ["spo2"],
    m.PULSE: ["pulse_rate"],
    m.CUFF_PULSE: ["pulse_rate"],
    m.PRESSURES: ["nibp_systolic", "nibp_diastolic", "nibp_mean"],
}


def standard():
    return json.loads(outside("data/ieee11073/standard-configs.json").read_text())


def objects_of(name):
    if name.startswith("0x"):
        return {int(handle): each for handle, each in standard()[name].items()}
    return {each["handle"]: each for each in rows()[name]["expected"]["objects"]}


def opening(name):
    return m.aarq(int(name, 16)) if name.startswith("0x") else m.aarq(0x4000) + vector(name)


def having(key):
    return [row for row in rows().values() if key in row["expected"]]


def with_our_id(name):
    row = rows()[name]
    theirs = row["expected"]["system_id"].lower()
    return bytes.fromhex(row["hex"].replace(theirs, "025647fffe000001"))


def check_objects(configuration, expected):
    assert configuration.keys() == expected.keys()
    for handle, each in expected.items():
        ours = configuration[handle]
        assert (ours.object_class, ours.type) == (each["class"], each.get("type", 0))
        assert ours.unit == each.get("unit", 0)
        assert [[f"0x{a:04X}", n] for a, n in ours.value_map] == each.get("value_map", [])
        assert [code & 0xFFFF for code in ours.components] == each.get("metric_id_list", [])
        scanned = [[h, [[f"0x{a:04X}", n] for a, n in entries]] for h, entries in ours.scan_map]
        assert scanned == each.get("scan_handle_value_map", [])
        spot = 150588 in each.get("supplemental_types", ())
        assert ours.spot == (spot or each.get("type") in (m.PRESSURES, m.CUFF_PULSE))


def test_the_standard_configurations():
    assert {f"0x{identifier:04X}" for identifier in STANDARD} == standard().keys()
    for name in standard():
        check_objects(STANDARD[int(name, 16)], objects_of(name))


def test_every_configuration_report():
    assert len(having("objects")) == 5
    for row in having("objects"):
        info = Event.parse(Message.parse(vector(row["id"])).body).info
        identifier, configuration = read_configuration(info)
        assert identifier == int(row["expected"]["config_id"], 16)
        check_objects(configuration, objects_of(row["id"]))


def test_every_association_request():
    requests = [row for row in having("apdu") if row["expected"]["apdu"] == "AARQ"]
    assert len(requests) == 5
    for row in requests:
        reports, expected = Link(vector(row["id"])).opening, row["expected"]
        answer = "aare-accepted" if expected["config_id"] in standard() else "omron-aare"
        assert sent(reports)[0] == with_our_id(answer)
        assert m.facts(reports) == {"system_id": expected["system_id"].upper()}


def expected_values(row):
    expected, objects = row["expected"], objects_of(row["config"])
    scans = expected.get("groups") or [
        each["observations"] for each in expected.get("persons", [expected])
    ]
    for observations in scans:
        for each in observations:
            source = objects[each["handle"]]
            if 150580 in source.get("supplemental_types", ()):
                continue
            scale = 7.50062 if each.get("unit") == m.KPA else 1
            stamp = each.get("time_stamp", observations[0].get("time_stamp"))
            texts = each.get("values", [each.get("value")])
            for metric, text in zip(METRICS.get(source["type"], ()), texts, strict=False):
                number = None if text == "NaN" else round(float(text) * scale, 1)
                yield metric, number, stamp and datetime.fromisoformat(stamp)


def test_every_measurement_report_live_and_in_a_capture():
    reports = having("report_no")
    assert len(reports) == 14
    for row in reports:
        start, apdu = opening(row["config"]), vector(row["id"])
        link = Link(start, m.mds(time=None))
        live = link.hear(apdu) + link.wait(1)
        for each in (live, captured(start, apdu)):
            found = [
                (v.metric, v.number, f.device_time) for f in only(Frame, each) for v in f.values
            ]
            assert found == list(expected_values(row)), row["id"]
        fields = {
            key: int(row["expected"][key], 16) for key in ("invoke_id", "event_type", "choice")
        }
        answer = m.event(
            fields["event_type"], b"", row["expected"]["handle"], 0x0201, fields["invoke_id"]
        )
        assert sent(live) == [answer] * (fields["choice"] == 0x0101)


def test_the_manager_s_own_rows():
    omron = Link(vector("omron-aarq", "omron-config")).opening
    get = vector("get-mds").replace(u16(0x3456), u16(1))
    assert sent(omron)[1:] == [vector("omron-config-accepted"), get]
    report = vector("bp-report").replace(u16(0x0054, 0x0101), u16(0x4321, 0x0101))
    # That manager has a relative clock, at 0. Ours says that it has none.
    answer = vector("report-ack").replace(u16(0, 0, 0x0D1D), u16(0xFFFF, 0xFFFF, 0x0D1D))
    assert sent(Link(vector("bp-aarq", "bp-mds")).hear(report)) == [answer]
    assert sent(Link(vector("nonin-aarq")).hear(vector("rlrq-normal"))) == [vector("rlre-normal")]
    assert sent(Link().hear(vector("bp-report"))) == [vector("abrt-undefined")]
    assert sent(Link(vector("omron-aarq")).wait(11)) == [vector("abrt-config-timeout")]
    theirs = [row["id"] for row in rows().values() if row["sender"] != "device"]
    assert captured(vector(*theirs)) == []


@pytest.mark.parametrize("name", ["pen-mds", "oximeter-mds", "bp-mds"])
def test_every_mds(name):
    expected, reports = rows()[name]["expected"]["attributes"], captured(vector(name))
    production = {kind: text for kind, _, text in expected["production_spec"]}
    assert m.facts(reports) == {
        "system_id": expected["system_id"],
        "manufacturer": expected["system_model"][0],
        "model": expected["system_model"][1].rstrip("\0"),
        "serial_number": production[1],
    } | ({"software_version": production[4]} if 4 in production else {})
    time = expected.get("date_and_time")
    assert only(Clock, reports) == ([Clock(datetime.fromisoformat(time))] if time else [])


def test_the_omron_result_is_one_frame_and_its_private_object_is_counted():
    reports = captured(vector("omron-aarq", "omron-config", "omron-report"))
    (frame,) = only(Frame, reports)
    assert list(wire.numbers(frame).values()) == [113, 71, 85, 71]
    assert (frame.age, frame.spot, frame.record) == (Age.DATED, True, "person=66")
    assert only(Discarded, reports) == [Discarded(Damage.UNSUPPORTED, 10, "type 192530")]


def test_the_a_and_d_reports_are_paired_by_time_without_an_association():
    results = numbers(captured(vector("and-pressures", "and-pulses")))
    assert [(each["nibp_systolic"], each["pulse_rate"]) for each in results] == [
        (126, 54),
        (130, 50),
        (127, 53),
        (114, 55),
        (109, 56),
    ]


@pytest.mark.parametrize("start", ["oximeter-aarq", "nonin-aarq", "oximeter-config-0191"])
def test_antidote_s_stamped_report_is_read_under_each_of_its_layouts(start):
    assert numbers(captured(vector(start, "oximeter-report"))) == [{"spo2": 98, "pulse_rate": 72}]


def test_both_scanners_are_enabled():
    link = Link(opening("scanner-config"), m.mds())
    reports = link.opening + link.hear(vector("episodic-set-response", "periodic-set-response"))
    assert [each[8:14] for each in sent(reports)[3:]] == [u16(0x0105, 14, h) for h in (55, 40)]
    assert link.wait(20) == []


def test_status_and_samples():
    (frame,) = only(Frame, captured(opening("0x0190"), vector("var-nan-status")))
    assert [value.conditions for value in frame.values] == [{"device_invalid"}, {"device_doubt"}]
    (samples,) = only(Samples, captured(vector("wave-config", "wave-report")))
    assert (samples.counts, samples.trace.rate_hz) == ((0, 25, 50, 100), 50)
    assert samples.conditions == {"low_perfusion", "low_signal_quality"}


PEN = ("pen-mds", "pen-segment-info", "pen-trigger-response", "pen-segment-last", "pen-rlrq")


def test_an_insulin_pen_is_declined_and_its_capture_gives_no_value():
    assert sent(Link(vector("pen-aarq", "pen-config")).opening)[1][-4:] == u16(0x400A, 1)
    reports = captured(vector("pen-aarq", "pen-config", *PEN))
    assert numbers(reports) == []
    assert [(each.advice, each.size) for each in only(Discarded, reports)] == [
        ("type 8532993", 6 * 8),
        ("type 8532994", 6 * 6),
        ("type 8581120", 6 * 6),
    ]


def test_a_real_pm_store_is_read_once_its_doses_are_relabelled_as_pulse_rates():
    def relabelled(*names):
        data = vector(*names).replace((8532993).to_bytes(4), m.PULSE.to_bytes(4))
        return data.replace(u16(0x0996, 2, 5472), u16(0x0996, 2, m.PER_MINUTE))

    reports = Link(relabelled("pen-aarq", "pen-config", *PEN)).opening
    frames = only(Frame, reports)
    assert [frame.values[0].number for frame in frames] == [18, 8, 10, 2, 22, 10]
    assert (frames[0].age, frames[0].record) == (Age.STORED, f"relative_time={0x3D81}")
    assert sent(reports)[-3:] == [
        m.prst(0x0107, u16(256, 0x0C1C, 2, 16), 3),
        m.event(0x0D21, u16(16, 0, 90, 0, 6, 0x4080), 256, 0x0201, 0x8006),
        m.RLRE,
    ]


def test_every_malformed_row_is_refused_and_the_next_line_is_read():
    assert len(having("error")) == 4
    for row in having("error"):
        start, apdu = opening(row.get("config", "0x02BC")), vector(row["id"])
        reports = Link(start).hear(apdu)
        assert (numbers(reports), sent(reports)[0], m.hung_up(reports)) == ([], m.abrt(), True)
        decoder = wire.decoder(m.PROFILE)
        lines = (start, apdu, vector("bp-aarq"), vector("bp-report"))
        reports = [each for line in lines for each in decoder.notify("", line)] + decoder.flush()
        assert [list(each.values()) for each in numbers(reports)] == [[120, 80, 100, 60]]
        assert only(Discarded, reports)
