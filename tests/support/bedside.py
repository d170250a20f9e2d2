"""One device's core with a clock that the test moves, and groups of every kind made with it."""

from functools import cache
from pathlib import Path

from gateway.config._code_tables import load_codes
from gateway.config._devices import build_device
from gateway.config._schema import DeviceTable, GatewayTable
from gateway.core._device_core import DeviceCore
from gateway.model._conditions import CONDITIONS
from gateway.model._events import Alarm, FactSet, Reading
from gateway.model._metrics import Module
from gateway.model._reports import Frame, Light, Samples, Trace, Value
from gateway.model._resume import Resume
from gateway.model._time import Instant
from tests.support import signals, wire

CODES = load_codes()
START = Instant(1_772_352_000_000, 1000.0)  # 2026-03-01T08:00:00Z
HOSTILE = 'a|b^c~d\\e&f\r\ng+h#i/j,$%"张伟'
HOSTILE_ID = "a|b^\\&+#,$张"  # within the 15 characters of CX.1


class Bedside:
    def __init__(
        self, profile="masimo-rad8", gateway=None, resume=None, stream="s", device=None, **keys
    ):
        keys = {"id": "bed-1", "bed": "ICU^3^12", "patient": "MRN1^^^HOSP^MR"} | keys
        table = DeviceTable(profile=profile, link="file://-", **keys)
        self.device = device or build_device(
            table, GatewayTable(**(gateway or {})), wire.PROFILES, Path()
        )
        self.decoder = self.device.decoder()
        self.now = START
        self.groups = []
        self.core = DeviceCore(self.device.spec, self.now, resume or Resume(stream))

    def keep(self, groups):
        self.groups += groups
        return groups

    def send(self, data, after=1.0):
        """Bytes, or a decoder's report."""
        self.now = self.now.plus(after)
        is_bytes = isinstance(data, bytes)
        reports = self.decoder.feed(data) + self.decoder.pause() if is_bytes else [data]
        return self.keep([g for report in reports for g in self.core.handle(report, self.now)])

    def wait(self, seconds):
        self.now = self.now.plus(seconds)
        return self.keep(self.core.tick(self.now))

    def connect(self, buffered=False):
        return self.keep(self.core.link_up(self.now, buffered))

    def disconnect(self):
        return self.keep(self.core.link_down(self.now, "unplugged"))


def events(groups, kind):
    return [event for group in groups for event in group.events if isinstance(event, kind)]


def reading(groups, metric="spo2", channel=None):
    (found,) = [r for r in events(groups, Reading) if (r.metric, r.channel) == (metric, channel)]
    return found


def spo2(groups):
    return [each.value for each in events(groups, Reading) if each.metric == "spo2"]


def alarms(groups):
    return [("+" if a.active else "-") + a.condition for a in events(groups, Alarm)]


def facts(groups):
    return {
        f"{fact.name}/{fact.channel}" if fact.channel else fact.name: (fact.value, fact.origin)
        for fact_set in events(groups, FactSet)
        for fact in fact_set.facts
    }


def last(groups, kind):
    return [group for group in groups if isinstance(group.events[0], kind)][-1]


EVERY_FACT = {
    "identification": {"software_version": "7.1", "firmware_version": "1.2", "udi": "(01)0123"},
    "settings": {
        "averaging_time": "8 s",
        "spo2_limit_low": 88,
        "spo2_limit_high": 99,
        "pulse_rate_limit_low": 45,
        "pulse_rate_limit_high": 135,
    },
    "configuration": {"probe_type": "adult finger, reusable", "probe_version": "hw 2, sw 3"},
    "service": {"probe_life_remaining": 120.5, "next_maintenance": "2027-03-31"},
}
TISSUE = {"dpf": 6, "baseline": "0s", "rso2_baseline": 70, "rso2_limit": 50}
FOREHEAD = {"1": {"site": "forehead", "side": "left"}, "2": {"site": "forehead", "side": "right"}}


def _oximeter():
    bed = Bedside(site="finger", eui64="020000FFFE000002", stream="a", **EVERY_FACT)
    bed.connect()
    bed.send(wire.masimo())
    bed.send(wire.masimo(spo2="084", alarm="0032", exc="000D00"))
    bed.send(wire.masimo(exc="000820"))
    extras = (Value("signal_quality", 80), Value("pulse_amplitude", 12), Value("ratio", 0.5, 2))
    bed.send(Frame(Module.OXIMETER, extras))
    for metric in ("pleth", "pleth_red", "pleth_ir"):
        bed.send(Samples(Trace(metric, 3, 0, 255, metric == "pleth"), (0, 17, 255)))
    bed.send(Samples(Trace("pleth", 3, 0, 255, True), (1, 2, 3), frozenset({"sensor_off"})))
    bed.wait(31)
    bed.disconnect()
    return bed.groups


def _cuff():
    bed = Bedside("and-tm2655", id="cuff", site="upper arm", side="left", stream="b")
    bed.connect()
    bed.send(wire.and_frame())
    bed.send(wire.and_frame("TM2655|2603010801|RB|M|E12|S   |M   |D   |P   |I16|L  0|"))
    bed.send(Frame(Module.NIBP, (Value("cuff_pressure", 150),)))
    bed.send(Samples(Trace("cuff", 2.5, 0, 300, False, decimals=2), (150.25, None)))
    bed.send(Samples(Trace("envelope_pressure", None, 0, 999, False), (157, 155, 153)))
    bed.send(Samples(Trace("envelope_amplitude", None, 0, 999, False), (13, 16, 9)))
    pressures = (Value("nibp_systolic", 120), Value("nibp_diastolic", 80))
    bed.send(Frame(Module.NIBP, pressures, frozenset({("irregular_pulse", None)})))
    return bed.groups


def _nirs():
    gateway = {"demo": True, "eui64": "020000FFFE000001"}
    bed = Bedside("nonin-x100m", gateway, id="nirs", channels=FOREHEAD, stream="c")
    bed.send(wire.nonin1(" 41, 70,---,---", ALM="LOW,OFF,OFF,OFF", HbI="12.3,--.-,--.-,--.-"))
    changes = {"delta_hbo2": -1.5, "delta_hb": 2.25, "delta_thb": 0.75, "thi": 1.1}
    bed.send(Frame(Module.NIRS, tuple(Value(m, v, 2, "1") for m, v in changes.items())))
    trace = Trace("intensity", 2, 0, 4096, False, 3, "2", Light(760, 25, "a"))
    bed.send(Samples(trace, (0.001, 1426.5)))
    bed.send(wire.nonin1(SNS_FLT="0,1,0,0"))
    return bed.groups


@cache
def derived_groups():
    """By the kind of device that they were computed for."""
    beds = {
        "pleth": Bedside("nonin-df2", id="pleth", stream="g"),
        "light": Bedside("bench-red-ir", id="light", stream="h", recompute={"curve": [110, -25]}),
        "cuff": Bedside("and-tm2655", id="envelope", stream="j"),
        "nirs": Bedside("bench-nirs", id="tissue", stream="k", recompute=TISSUE),
    }
    signals.monitor(beds["pleth"], 8)
    signals.monitor(beds["pleth"], 8, signals.noise)
    signals.shine(beds["light"], 8)
    beds["cuff"].send(wire.and_frame())
    signals.envelope(beds["cuff"])
    signals.illuminate(beds["nirs"], 900, 900, 100, 100)
    return {name: [g for g in bed.groups if g.derivation] for name, bed in beds.items()}


def hostile_groups():
    text = {"manufacturer": HOSTILE, "model": HOSTILE}
    bed = Bedside(
        gateway={"name": "东+#/|"},
        id=HOSTILE,
        patient=HOSTILE_ID,
        patient_name={"family": HOSTILE, "given": "伟"},
        bed="I|CU^3&^床",
        site="a^b",
        identification=text,
        stream="d",
    )
    bed.send(wire.masimo(spo2="084", alarm="0012"))
    return bed.groups


def _unassigned():
    bed = Bedside(id="spare", patient=None, stream="e")
    bed.send(wire.masimo(spo2="084", alarm="0012"))
    return bed.groups


@cache
def every_kind():
    """Every metric, waveform, set and kind of event; with and without a patient."""
    derived = (group for groups in derived_groups().values() for group in groups)
    return (*_oximeter(), *_cuff(), *_nirs(), *derived, *hostile_groups(), *_unassigned())


@cache
def every_alarm():
    bed = Bedside(stream="f")
    status = frozenset((name, None) for name in CONDITIONS)
    return [g for g in bed.send(Frame(Module.OXIMETER, (), status)) if events([g], Alarm)]
