import pytest

from gateway.feed._message import Unusable
from gateway.model._notices import Association, Tie
from gateway.model._patients import Patient
from tests.feed.harness import change, devices, ms, read
from tests.support.adt import pcim
from tests.support.needs import outside

OURS = devices(
    {"id": "one", "eui64": "23-1A-84-56-B1-CB-23-66"},
    {"id": "two", "serial": "SN2"},
    {"id": "three", "serial": "SN3"},
    {"id": "four", "serial": "SN3"},
)
JO = Patient("MRN1", "HOSP", "MR", "Doe", "Jo")
EARLY, LATE = ms("2026-03-01T06:00Z"), ms("2026-03-01T07:00Z")


def test_the_ihe_examples():
    begin, end = (
        read(outside(f"data/hl7v2/pcim/dev51_{name}.hl7").read_bytes(), OURS, timezone="UTC")[0]
        for name in ("associate", "disassociate")
    )
    patient, reference = Patient("AB60001", "A", "PI", "McMurphy", "R"), "15404697^132233FFFE445566"
    assert begin.changes == (Association(Tie.BEGIN, "one", patient, None, reference),)
    assert end.changes == (Association(Tie.END, "one", patient, None, reference),)
    assert (begin.time_ms, end.time_ms) == (ms("2016-07-26T12:00Z"), ms("2016-07-26T23:00Z"))
    assert (begin.origin, begin.author) == ("pcim", "58793 via MonitorGateway")


@pytest.mark.parametrize(
    ("named", "device"),
    [
        ("two^^231a8456b1cb2366^EUI-64", "one"),
        ("(01)0064^^2.16.840.1.113883.3.3719^ISO~231A8456B1CB2366", "one"),
        ("ONE", "one"),
        ("SN2^^0000000000000001^EUI-64", "two"),
    ],
)
def test_a_device_is_found_by_eui64_id_or_serial(named, device):
    assert change(pcim(named), ours=OURS).device == device


def test_somebody_elses_device_is_ignored_whatever_its_patient():
    assert read(pcim("pump^^0000000000000001^EUI-64", "1^^^USSSA^SS"), OURS) == []


@pytest.mark.parametrize(
    ("keys", "tie", "time_ms", "until_ms", "reference"),
    [
        ({"begin": EARLY, "end": LATE, "status": "F"}, Tie.BEGIN, EARLY, LATE, "own"),
        ({"begin": LATE, "status": "C", "parent": "first"}, Tie.BEGIN, LATE, None, "first"),
        ({"associate": False, "begin": EARLY, "end": LATE}, Tie.END, LATE, None, None),
        ({"status": "W", "parent": "first"}, Tie.VOID, None, None, "first"),
        ({"status": "D"}, Tie.VOID, None, None, "own"),
    ],
)
def test_status_times_and_reference(keys, tie, time_ms, until_ms, reference):
    (notice,) = read(pcim("two", reference="own", **keys), OURS)
    assert notice.changes == (Association(tie, "two", JO, until_ms, reference),)
    assert notice.time_ms == time_ms


def test_each_report_of_a_message_has_its_own_time_and_digest():
    second = "OBR" + pcim("two", begin=LATE).partition("OBR")[2]
    one, two = read(pcim("one", begin=EARLY) + second, OURS)
    assert [(n.changes[0].device, n.time_ms) for n in (one, two)] == [("one", EARLY), ("two", LATE)]
    assert one.digest != two.digest


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (pcim("SN3"), "several devices"),
        (pcim("one^^0000000000000001^EUI-64"), "another eui64"),
        (pcim(""), "PRT-10"),
        (pcim("one", status="X"), "OBX-11"),
        (pcim("one", begin=LATE, end=EARLY), "ends before"),
        (pcim("one", "^"), "PID-3"),
        (pcim("one").replace("198332^MDC", "1^"), "OBX-5"),
    ],
    ids=lambda value: value[-12:],
)
def test_a_doubtful_report_is_refused(content, reason):
    with pytest.raises(Unusable, match=reason):
        read(content, OURS)
