"""The package that the manual shows, with its metadata on sys.path as an installer leaves it."""

import dataclasses
import json
import re
import sys
import tomllib

import pytest

from gateway import plugin
from gateway.cli._main import main
from gateway.config._devices import build_device
from gateway.config._profiles import Profiles
from gateway.config._schema import DeviceTable, GatewayTable
from gateway.links._link import DeadEnd
from gateway.model._events import Reading
from gateway.model._resume import Resume
from gateway.model._time import Instant
from gateway.service._station import Station
from gateway.simulation._scenarios import steady
from gateway.simulation._simulator import SimulatedDevice
from tests.protocols.text.layouts import advice, blocks_of, file_name, read, rows
from tests.support.conversation import CLOCK
from tests.support.needs import ROOT

GOOD, OTHER = bytes([0xAA, 97, 72, 169]), bytes([0xAA, 90, 60, 150])
APPEND = "reports.append(frame(spo2, rate))"


@pytest.fixture
def install(tmp_path, monkeypatch):
    def run(old="", new="", package="acme_vitalgate"):
        for _, block in blocks_of("plugins.md"):
            block = block.replace(old, new).replace("acme_vitalgate", package)
            (tmp_path / file_name(block)).parent.mkdir(exist_ok=True)
            (tmp_path / file_name(block)).write_text(block)
        groups = tomllib.loads((tmp_path / "pyproject.toml").read_text())["project"]["entry-points"]
        info = tmp_path / f"{package}-1.0.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text(
            "".join(f"[{g}]\n{k} = {v}\n" for g, each in groups.items() for k, v in each.items())
        )
        monkeypatch.syspath_prepend(tmp_path)

    yield run
    for name in ("acme_vitalgate", "rival"):
        sys.modules.pop(name, None)


def listed(capsys, *options):
    assert main(["profiles", "--json", *options]) == 0
    return {each["name"] for each in json.loads(capsys.readouterr().out)}


def test_the_example_is_listed_decodes_and_simulates(install, capsys, tmp_path):
    install()
    assert "acme-ox1" in listed(capsys)
    (tmp_path / "capture").write_bytes(b"\x01" + GOOD + bytes([0xAA, 0x7F, 0, 0x7F]))
    assert main(["decode", str(tmp_path / "capture"), "--profile", "acme-ox1"]) == 0
    events = list(map(json.loads, capsys.readouterr().out.splitlines()))
    assert [e["value"] for e in events if e["kind"] == "reading"] == [97, 72, None, None]
    assert [e["condition"] for e in events if e["kind"] == "alarm"] == ["sensor_off"]
    assert SimulatedDevice(Profiles().get("acme-ox1"), steady, CLOCK).transmit(0) == GOOD


def test_a_site_can_change_a_packages_profile(install, tmp_path):
    install()
    (tmp_path / "site").mkdir()
    (tmp_path / "site/acme-ox1.toml").write_text("line.baud = 4800")
    assert Profiles(tmp_path / "site").get("acme-ox1").line.baud == 4800


def test_a_shipped_profile_needs_no_search_for_packages(monkeypatch):
    profiles = Profiles()
    monkeypatch.setattr("importlib.metadata.entry_points", pytest.fail)
    assert profiles.get("masimo-rad8").wire.text


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("START, SENSOR_OFF =", "import absent; X =", "acme_vitalgate cannot load.*absent"),
        ("START, SENSOR_OFF =", "raise SystemExit; X =", "acme_vitalgate cannot load"),
        (":PROTOCOL", ":encode", "is not a gateway.plugin.Protocol"),
        ('gives=("spo2"', 'gives=("sp02"', 'unknown name in gives: "sp02"'),
        ("def flush", "def flash", "cannot make a decoder"),
        ("acme-ox = ", "nonin-df2 = ", 'built-in name "nonin-df2"'),
        ("period = 1", "period = 0", "acme-ox1.toml: period"),
        ('acme = "acme_vitalgate"', 'acme = "json"', "a package that holds .toml files"),
    ],
)
def test_a_broken_package_is_named_and_spoils_no_other(install, capsys, caplog, old, new, message):
    shipped = listed(capsys)
    install(old, new)
    assert listed(capsys) == shipped
    assert re.search(message, caplog.text)
    assert main(["profiles", "acme-ox1"]) == 2
    assert re.search(message, capsys.readouterr().err)


def test_a_package_cannot_replace_a_shipped_profile(install, caplog):
    install("acme-ox1.toml", "masimo-rad8.toml")
    assert "masimo-rad8" in Profiles().names
    assert Profiles().get("masimo-rad8").protocol == "masimo-ascii1"
    assert "has the name of a shipped profile" in caplog.text


def test_two_packages_cannot_share_a_protocol_name(install, caplog):
    install()
    install("acme-ox1.toml", "rival.toml", package="rival")
    assert not {"acme-ox1", "rival"} & {*Profiles().names}
    assert "the package acme_vitalgate and the package rival" in caplog.text


def framed(arguments):
    return f"Frame(Module.OXIMETER, {arguments})"


@pytest.mark.parametrize(
    ("report", "message"),
    [
        ("int('Smith')", "raised ValueError at"),
        ("__import__('sys').exit()", "raised SystemExit"),
        ("None", "unknown kind"),
        (framed('(Value("sp02", 90),)'), 'unknown metric "sp02"'),
        (framed('(Value("rso2", 65),)'), "rso2 belongs to Module.NIRS"),
        (framed('(Value("spo2", "90"),)'), "not a finite number"),
        (framed('(Value("spo2", float("nan")),)'), "not a finite number"),
        (framed('(Value("spo2", 90, channel="left"),)'), 'unknown channel "left"'),
        (framed('(), frozenset({("off", None)})'), 'unknown condition "off"'),
        (framed('(), facts={("colour", None): "x"}'), 'unknown fact "colour"'),
        (framed('(), facts={("model", None): 5}'), "wrong form of model"),
        (framed('(), device_time="now"'), "device_time must be"),
        ("Frame(Module.NIRS, ())", "unknown module"),
        ('P.Samples(P.Trace("ecg", 9, 0, 1, False), (1,))', 'unknown waveform "ecg"'),
        ('P.Samples(P.Trace("pleth", 0, 0, 1, False), (1,))', "rate_hz"),
    ],
)
def test_a_faulty_decoder_loses_only_its_own_report(install, tmp_path, report, message):
    faulty = f"reports.append({report} if spo2 == 90 else frame(spo2, rate))"
    install(APPEND, f"import gateway.plugin as P; {faulty}")
    reports = read(Profiles().get("acme-ox1"), GOOD + OTHER + GOOD, 4)
    assert rows(reports) == [(97, 72)] * 2
    assert message in advice(reports)
    assert "Smith" not in advice(reports)

    table = DeviceTable(id="bed-1", profile="acme-ox1", link="file://-")
    device, groups = build_device(table, GatewayTable(), Profiles(), tmp_path), []
    now = Instant(1_772_352_000_000, 0.0)
    station = Station(device, Resume("stream"), lambda: now, groups.extend, lambda action: action())
    station.connected(DeadEnd())
    station.received(OTHER)
    station.received(GOOD)
    assert [e.value for g in groups for e in g.events if isinstance(e, Reading)] == [97, 72]


def test_sound_reports_of_every_kind_pass(install):
    sound = (
        'P.Samples(P.Trace("pleth", 62.5, 0, 9, True), (1, None)), P.Send(b"x"), '
        'P.Facts({("next_maintenance", None): "2027-03-31", ("battery_level", None): 80})'
    )
    install(APPEND, f"import gateway.plugin as P; reports += [{sound}]")
    kinds = list(map(type, read(Profiles().get("acme-ox1"), GOOD)))
    assert kinds == [plugin.Samples, plugin.Send, plugin.Facts]


def test_what_the_manual_promises_is_there():
    section = (ROOT / "docs/plugins.md").read_text().split("## What is stable")[1].split("## ")[0]
    promised = dict(re.findall(r"(?m)^\| `(\w+)` \|(.*?)\|", section))
    assert sorted(promised) == plugin.__all__
    for name, text in promised.items():
        kind, members = getattr(plugin, name), re.findall(r"`(\w+)`", text)
        fields = (
            [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
        )
        assert {*members} <= {*fields, *dir(kind)}
        positional = re.findall(r"`(\w+)`", text.partition(";")[0])
        assert not fields or fields[: len(positional)] == positional
