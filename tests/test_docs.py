"""The manual's tables and examples, against the code."""

import json
import re

import pytest

from gateway.cli._main import main
from gateway.config import _schema
from gateway.config._adt import AdtTable
from gateway.config._destinations import DestinationTable
from gateway.config._profiles import Profile
from gateway.config._storage import StorageTable
from gateway.config._web import WebTable
from gateway.mappers._fhir import FhirMapper
from gateway.mappers._fhir_parts import transaction
from gateway.mappers._fhir_subjects import FhirOptions
from gateway.mappers._hl7v2 import Hl7Mapper, Hl7Options
from gateway.mappers._json import events_as_json
from gateway.model._conditions import CONDITIONS, FLAG_LABELS
from gateway.model._facts import FACT_TYPES
from gateway.model._metrics import METRICS
from tests.support import wire
from tests.support.bedside import CODES, Bedside
from tests.support.needs import ROOT


def page(name):
    return (ROOT / "docs" / name).read_text()


def row_of(text, name):
    (row,) = [line for line in text.splitlines() if line.startswith("|") and f"`{name}`" in line]
    return row


def test_the_annex_hh_table_has_all_29_rows_with_their_codes():
    table = page("interface.md").split("## Annex HH")[1]
    assert len(re.findall(r"(?m)^\| ", table)) - 1 == 29
    for name, kind in FACT_TYPES.items():
        if kind.always:
            assert CODES.facts[name][0].code in row_of(table, name)


def test_every_metric_flag_and_alarm_is_specified():
    text = page("interface.md").split("## Metrics")[1].split("## Annex HH")[0]
    for name in METRICS:
        assert CODES.metrics[name][0].code in row_of(text, name)
    for name in FLAG_LABELS:
        row = row_of(text, name)
        if name in CODES.alarms:
            assert CODES.alarms[name][0].code in row
            assert CONDITIONS[name].priority in row


@pytest.mark.parametrize(
    "table", [_schema.GatewayTable, _schema.DeviceTable, DestinationTable, Profile]
)
def test_every_key_is_documented(table):
    text = page("configuration.md")
    assert [key for key in table.model_fields if not re.search(f"`{key}[` ]", text)] == []


def test_the_device_table_is_that_of_the_profiles(capsys):
    assert main(["profiles", "--markdown"]) == 0
    generated = page("devices.md").partition("<!-- generated -->\n")[2]
    assert generated.splitlines() == capsys.readouterr().out.splitlines(), "run `make docs`"


@pytest.mark.parametrize("name", wire.PROFILES.names)
def test_every_profile_states_its_cable_menu_and_evidence(name):
    profile = wire.PROFILES.get(name)
    assert all((profile.cable, profile.menu, profile.checked_with))


def json_example(name):
    return json.loads(page(name).split("```json")[1].split("```")[0])


def test_the_examples_are_real_output():
    def groups(line):
        return Bedside(gateway={"name": "icu"}, stream="7f3kq0v9ma").send(line)

    group, alarm = groups(wire.masimo())[-1], groups(wire.masimo("086", alarm="0012"))[-2]
    hl7, text = Hl7Mapper(CODES, Hl7Options()), page("hl7v2.md").replace("\n", "\r")
    assert hl7.message(group) in text
    assert hl7.message(alarm).partition("OBR")[2] in text
    event = events_as_json(group, include_patient=False)[0]
    assert json_example("mqtt.md") == json.loads(json.dumps(event))
    bundle = transaction(FhirMapper(CODES, FhirOptions()).upload(group, {}).observations)
    assert json_example("fhir.md") == json.loads(bundle)["entry"][0]["resource"]


@pytest.mark.parametrize(
    ("table", "name"), [(AdtTable, "adt.md"), (StorageTable, "storage.md"), (WebTable, "access.md")]
)
def test_every_key_of_the_other_tables_is_documented(table, name):
    assert [key for key in table.model_fields if not re.search(f"{key}[`\\]]", page(name))] == []


def test_each_hazard_names_a_test_that_exists():
    tests = "".join(path.read_text() for path in (ROOT / "tests").rglob("test_*.py"))
    guarded = page("hazards.md").partition("## What the gateway cannot see")[0]
    names = re.findall(r"`(test_\w+)` \|\n", guarded)
    assert len(names) == len(re.findall(r"(?m)^\| (?!Hazard)", guarded))
    assert [name for name in names if f"def {name}(" not in tests] == []


def test_links_lead_somewhere():
    for path in (ROOT / "README.md", *(ROOT / "docs").rglob("*.md")):
        for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", path.read_text()):
            if file.endswith(".png"):
                assert (path.parent / file).is_file()
                continue
            headings = re.findall(r"(?m)^#+ (.*)", (path.parent / (file or path.name)).read_text())
            assert anchor in ["", *(each.lower().replace(" ", "-") for each in headings)], path
