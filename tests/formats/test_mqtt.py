import json
from urllib.parse import unquote

import pytest
from jsonschema import Draft202012Validator

from gateway.mappers._json import events_as_json
from gateway.mappers._mqtt import MqttMapper
from tests.support import wire
from tests.support.bedside import CODES, HOSTILE, Bedside, every_alarm, every_kind, hostile_groups
from tests.support.needs import ROOT

MAPPER = MqttMapper(CODES, "vitalgate")
SCHEMA = json.loads((ROOT / "docs/event.schema.json").read_text())
VALIDATOR = Draft202012Validator(SCHEMA)
SETS = {"identification", "settings", "configuration", "specification", "service"}


def publications(groups, mapper=MAPPER):
    return [each for group in groups for each in mapper.publications(group)]


@pytest.mark.parametrize("include_patient", [False, True])
def test_every_payload_fits_the_schema(include_patient):
    Draft202012Validator.check_schema(SCHEMA)
    groups = [*every_kind(), *every_alarm(), *(group.withheld() for group in every_kind())]
    sent = publications(groups, MqttMapper(CODES, "g", include_patient))
    for each in (*sent, MAPPER.online(0, 30), MAPPER.offline(0), MAPPER.offline(None)):
        VALIDATOR.validate(json.loads(each.payload))


@pytest.mark.parametrize("change", [{"quality": "invalid"}, {"value": "97"}, {"kind": "alarm"}])
def test_the_schema_can_fail(change):
    payload = json.loads(MAPPER.publications(Bedside().send(wire.masimo())[-1])[0].payload)
    assert VALIDATOR.is_valid(payload)
    assert not VALIDATOR.is_valid(payload | change)


def test_a_reading_as_json():
    assert json.loads(json.dumps(events_as_json(Bedside().send(wire.masimo())[-1])[1])) == {
        "kind": "reading",
        "id": "s-7",
        "device": "bed-1",
        "time": "2026-03-01T08:00:01.000+00:00",
        "device_time": "2026-03-01T08:00:00",
        "sequence": 7,
        "group": "s-6",
        "patient": {"id": "MRN1", "authority": "HOSP", "type": "MR"},
        "bed": "ICU^3^12",
        "metric": "pulse_rate",
        "module": "oximeter",
        "channel": None,
        "site": None,
        "side": None,
        "value": 72,
        "unit": "/min",
        "quality": "good",
        "flags": [],
        "origin": "device",
    }


def test_topics_and_what_is_retained():
    sent = publications(every_kind())
    assert {each.topic.removeprefix("vitalgate/vitalgate/") for each in sent} >= {
        "bed-1/parameters/spo2",
        "bed-1/waveforms/pleth",
        "bed-1/alarms",
        "bed-1/link",
        "cuff/parameters/nibp_mean",
        "nirs/parameters/rso2/2",
        *(f"bed-1/{name}" for name in SETS),
    }
    for each in sent:
        assert each.retain == (each.topic.split("/")[3] in SETS)


def test_the_patient_is_left_out_unless_asked_for():
    groups = Bedside(patient_name="Testpatient").send(wire.masimo(alarm="0012"))
    for each in publications(groups):
        assert "patient" not in json.loads(each.payload)
    for each in publications(groups, MqttMapper(CODES, "g", include_patient=True)):
        assert json.loads(each.payload)["patient"]["id"] == "MRN1"
        assert "MRN1" not in each.topic


def test_text_stays_one_topic_level():
    each = publications(hostile_groups())[0]
    assert not set(each.topic) & set("+#\r\n")
    levels = each.topic.split("/")
    assert list(map(unquote, levels)) == ["vitalgate", "东+#/|", HOSTILE, "identification"]
    assert levels[2].endswith("张伟")
    assert json.loads(each.payload)["facts"]["model"]["value"] == HOSTILE
