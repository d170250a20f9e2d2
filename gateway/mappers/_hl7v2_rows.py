"""The OBX rows of IHE PCD messages (Devices Technical Framework, volume 2, B.8).

A row is the text after `OBX|<set id>|`, with any NTE that follows it. Readings and waveforms
repeat in all but their numbers, so their rows are laid out once, as a template.
"""

from functools import lru_cache

from gateway.mappers._alarm_words import alarm_attributes, inactivation_word
from gateway.mappers._codes import Codes
from gateway.mappers._er7 import (
    coded,
    compact_time,
    escape,
    number,
    reference_range,
    segment,
    timestamp,
)
from gateway.mappers._samples import joined_samples
from gateway.mappers._template import Template, slot
from gateway.model._conditions import CONDITIONS, FLAG_LABELS, UNAVAILABLE_FLAGS
from gateway.model._device import Placement, Source
from gateway.model._events import Alarm, Derivation, Group, Limits, Quality, Reading, Waveform
from gateway.model._facts import FACT_TYPES, Fact, Form
from gateway.model._metrics import METRICS, WAVEFORMS, Module
from gateway.model._reports import Trace

Position = tuple[int, ...]  # OBX-4: device, module, channel, metric, and any facet
Row = tuple[Position, str]
# A reading but for its number: metric, channel, quality, flags, limits, derivation, and if empty.
_Shape = tuple[str, str | None, Quality, tuple[str, ...], Limits | None, Derivation | None, bool]

# Receivers may key on OBX-4, so add only to the end of the tables that these count through.
_MODULE_NUMBERS = {module: n for n, module in enumerate(Module, 1)}
_METRIC_NUMBERS = {name: n for n, name in enumerate(METRICS, 1)}
_WAVEFORM_NUMBERS = {name: n for n, name in enumerate(WAVEFORMS, 71)}
_STATUS_NUMBER = 99
_FACT_NUMBERS = {name: n for n, name in enumerate(FACT_TYPES, 101)}
_DERIVED_OFFSET = 200  # so that a derived value never takes the place of the device's
_CALCULATED = "ACALC^auto-calculation^MDC"  # OBX-17
_DEVICE: Position = (1, 0, 0, 0)
_CLOCK: Position = (1, 0, 0, 1)
_DEVICE_SLOT, _TIME_SLOT, _CLOCK_SLOT, _FIRST_VALUE_SLOT = range(4)

_FACT_VALUE_TYPES = {
    Form.TEXT: "ST",
    Form.NUMBER: "NM",
    Form.RANGE: "NR",
    Form.DATE: "DT",
    Form.CONDITIONS: "ST",
}


def numbered(rows: list[Row], first: int = 1) -> str:
    return "".join([f"OBX|{n}|{text}\r" for n, (_, text) in enumerate(rows, first)])


def _dotted(position: Position) -> str:
    return ".".join(map(str, position))


def _row(position: Position, fields: dict[int, str], note: str = "") -> Row:
    text = segment("OBX", fields | {4: _dotted(position)}).removeprefix("OBX||")
    return position, f"{text}\rNTE|1||{note}" if note else text


def _position(module: Module, channel: str | None, leaf: int) -> Position:
    return 1, _MODULE_NUMBERS[module], int(channel or 1), leaf


def _validity(quality: Quality, flags: tuple[str, ...]) -> str:
    """OBX-8, by Table B.8.5-6."""
    codes = []
    if quality is Quality.QUESTIONABLE:
        codes.append("QUES")
    elif quality is Quality.INVALID:
        codes.append("INV" if UNAVAILABLE_FLAGS.isdisjoint(flags) else "NAV")
    codes += [code for flag, code in (("in_alarm", "ALACT"), ("demo", "DEMO")) if flag in flags]
    return "~".join(codes)


def _flag_note(flags: tuple[str, ...]) -> str:
    return f"flags={','.join(flags)}" if flags else ""


def _equipment(source: Source) -> str:
    """OBX-18: the EUI-64, which only the site can give, then the configured id."""
    eui64 = f"{source.eui64}^^{source.eui64}^EUI-64~" if source.eui64 else ""
    return f"{eui64}{escape(source.device)}^{escape(source.gateway)}"


class Rows:
    def __init__(self, codes: Codes, ucum_units: bool) -> None:
        self._codes = codes
        self._ucum_units = ucum_units
        cache = lru_cache(maxsize=8192)
        self._device = cache(self._build_device)
        self._parents = cache(self._build_parents)
        self._reading = cache(self._build_reading)
        self._readings = lru_cache(maxsize=2048)(self._build_readings)
        self._waveform = lru_cache(maxsize=256)(self._build_waveform)
        self._clock_code = self.structure("device_clock")

    def structure(self, key: str) -> str:
        return coded(self._codes.structure[key][0])

    def readings(self, group: Group, time: str) -> str:
        source, clock = group.source, group.device_time
        values = [self._device(source)[1], time, compact_time(clock) if clock else ""]
        shapes: list[_Shape] = []
        for r in group.events:
            assert isinstance(r, Reading)
            values.append(text := r.text)
            shapes.append(
                (r.metric, r.channel, r.quality, r.flags, r.limits, r.derivation, not text)
            )
        return self._readings(group.module, source.placements, bool(clock), *shapes).fill(values)

    def waveform(self, group: Group, waveform: Waveform) -> str:
        source, trace = group.source, waveform.trace
        template, invalid = self._waveform(
            group.module, source.placement(trace.channel), trace, waveform.quality, waveform.flags
        )
        return template.fill([self._device(source)[1], joined_samples(waveform, "^", invalid)])

    def facts(self, group: Group, facts: tuple[Fact, ...]) -> list[Row]:
        rows = {self._device(group.source)}
        for fact in facts:
            at: Position = (1, 0, 0, _FACT_NUMBERS[fact.name])
            if fact.channel:
                at = _position(group.module, fact.channel, at[-1])
                rows.update(self._parents(group.module, fact.channel))
            kind = FACT_TYPES[fact.name]
            fields = {
                2: _FACT_VALUE_TYPES[kind.form],
                3: coded(self._codes.facts[fact.name][0]),
                5: _fact_value(fact),
                6: self._unit(kind.unit) if kind.unit else "",
                8: "NAV" if fact.value is None else "",
                11: "X" if fact.value is None else "R",
            }
            rows.add(_row(at, fields, f"origin={fact.origin}" if fact.origin else ""))
        return sorted(rows)

    def alarm(self, group: Group, alarm: Alarm) -> list[Row]:
        condition, module = CONDITIONS[alarm.condition], group.module
        event = coded(self._codes.alarms[condition.name][0])
        time = timestamp(group.time_ms)
        first = {8: "DEMO" if group.source.demo else "", 11: "F", 14: time}
        first[18] = _equipment(group.source)
        if condition.metric:
            at = _position(module, alarm.channel, _METRIC_NUMBERS[condition.metric])
            reading = alarm.reading or Reading.missing(condition.metric)
            first |= {2: "ST", 3: event, 5: escape(condition.label)}
            fields = self._reading_fields(module, group.source.placement(alarm.channel), reading)
            fields |= {5: reading.text, 11: "X" if reading.value is None else "F", 14: time}
            second = _row((*at, 2), fields, _flag_note(reading.flags))
        else:
            at = (1, _MODULE_NUMBERS[module], int(alarm.channel or 0), 0)
            first |= {2: "CWE", 3: self.structure("alarm"), 5: f"{event}^^^^^^{condition.label}"}
            origin = self.structure(f"{module}_{'channel' if alarm.channel else 'vmd'}")
            second = self._facet((*at, 2), "CWE", "alarm_source", {5: origin, 11: "F"})
        return [
            _row((*at, 1), first, f"condition={condition.name}"),
            second,
            *(
                self._facet((*at, facet), "ST", key, {5: word, 11: "F"})
                for facet, (key, word) in enumerate(alarm_attributes(alarm).items(), 3)
            ),
        ]

    def _build_device(self, source: Source) -> Row:
        return _row(_DEVICE, {3: self.structure("device"), 11: "X", 18: _equipment(source)})

    def _build_parents(self, module: Module, channel: str | None) -> tuple[Row, Row]:
        at = _position(module, channel, 0)
        return (
            _row((*at[:2], 0, 0), {3: self.structure(f"{module}_vmd"), 11: "X"}),
            _row(at, {3: self.structure(f"{module}_channel"), 11: "X"}),
        )

    def _facet(self, at: Position, value_type: str, key: str, fields: dict[int, str]) -> Row:
        return _row(at, {2: value_type, 3: self.structure(key), 11: "R"} | fields)

    def _build_readings(
        self, module: Module, placements: tuple[Placement, ...], has_clock: bool, *shapes: _Shape
    ) -> Template:
        rows = [(_DEVICE, slot(_DEVICE_SLOT))]
        if has_clock:
            clock, time = slot(_CLOCK_SLOT), slot(_TIME_SLOT)
            rows.append((_CLOCK, f"DTM|{self._clock_code}|1.0.0.1|{clock}||||||R|||{time}"))
        flags: dict[str | None, tuple[str, ...]] = {}
        for place, shape in enumerate(shapes, _FIRST_VALUE_SLOT):
            _, channel, _, own_flags, *_ = shape
            placement = next((each for each in placements if each.channel == channel), None)
            rows.append(self._reading(module, placement, shape, place))
            flags[channel] = flags.get(channel, ()) + own_flags
        *_, derivation, _ = shapes[0]
        for channel, channel_flags in flags.items():
            rows += self._parents(module, channel)
            if not derivation:  # the status word is the device's
                rows += self._status(module, channel, frozenset(channel_flags))
        return Template(numbered(sorted(set(rows))))

    def _build_reading(
        self, module: Module, placement: Placement | None, shape: _Shape, place: int
    ) -> Row:
        metric, channel, quality, flags, limits, derivation, is_empty = shape
        reading = Reading(metric, None, quality, flags, limits=limits, derivation=derivation)
        fields = self._reading_fields(module, placement, reading)
        fields |= {5: slot(place), 11: "X" if is_empty else "R"}
        if module is Module.NIBP:  # OBX-14 is for episodic values
            fields[14] = slot(_TIME_SLOT)
        leaf, note = _METRIC_NUMBERS[metric], _flag_note(flags)
        if derivation:
            fields[17] = _CALCULATED
            leaf += _DERIVED_OFFSET
            note = f"{note} origin=derived {escape(derivation.label)}".strip()
        return _row(_position(module, channel, leaf), fields, note)

    def _build_waveform(
        self,
        module: Module,
        placement: Placement | None,
        trace: Trace,
        quality: Quality,
        flags: tuple[str, ...],
    ) -> tuple[Template, str]:
        """With slots for the device's row and the samples; and what stands for a missing sample."""
        at = _position(module, trace.channel, _WAVEFORM_NUMBERS[trace.metric])
        invalid = number(trace.low - 1)
        samples = {
            2: "NA",
            3: coded(self._codes.metric(module, trace.metric)[0]),
            5: slot(1),
            6: self._unit(WAVEFORMS[trace.metric].unit),
            8: _validity(quality, flags),
            11: "X" if quality is Quality.INVALID else "R",
            20: self._site(placement),
        }
        light = trace.light.label if trace.light else ""
        notes = (f"normalized={str(trace.normalized).lower()}", light, _flag_note(flags))
        rate = {5: number(trace.rate_hz or 0), 6: self._unit("Hz")}
        bounds = {5: f"{number(trace.low)}^{number(trace.high)}"}
        rows = [
            (_DEVICE, slot(0)),
            *self._parents(module, trace.channel),
            _row(at, samples, " ".join(filter(None, notes))),
            *([self._facet((*at, 1), "NM", "sample_rate", rate)] if trace.rate_hz else ()),
            self._facet((*at, 2), "NR", "sample_range", bounds),
            self._facet((*at, 2, 1), "NM", "invalid_sample", {5: invalid}),
        ]
        return Template(numbered(rows)), invalid

    def _reading_fields(
        self, module: Module, placement: Placement | None, reading: Reading
    ) -> dict[int, str]:
        return {
            2: "NM",
            3: coded(self._codes.reading(module, reading.metric, reading.derivation)[0]),
            6: self._unit(METRICS[reading.metric].unit),
            7: reference_range(reading.limits),
            8: _validity(reading.quality, reading.flags),
            20: self._site(placement),
        }

    def _status(
        self, module: Module, channel: str | None, flags: frozenset[str]
    ) -> tuple[Row, ...]:
        bits = "~".join(
            f"{bit.code}^{FLAG_LABELS[flag]}^{bit.system.hl7}"
            for flag in sorted(flags)
            for bit in self._codes.status_bits(module, flag)
        )
        at = _position(module, channel, _STATUS_NUMBER)
        return (self._facet(at, "CWE", f"{module}_status", {5: bits}),) if bits else ()

    def _unit(self, ucum: str) -> str:
        term = None if self._ucum_units else self._codes.units.get(ucum)
        return coded(term[0]) if term else f"{ucum}^{ucum}^UCUM"

    def _site(self, placement: Placement | None) -> str:
        """OBX-20. The side has no field of its own, so it is in the original text, CWE.9."""
        if not placement or not placement.label:
            return ""
        term = self._codes.site(placement)
        code = coded(term[0]) if term else f"^{escape(placement.label)}^"
        return f"{code}^^^^^^{escape(placement.label)}"


def _fact_value(fact: Fact) -> str:
    value, form = fact.value, FACT_TYPES[fact.name].form
    if isinstance(value, tuple):
        if form is Form.RANGE:
            return "^".join(number(float(bound)) for bound in value)
        return "~".join(map(str, value)) or "none"
    if isinstance(value, int | float):
        return number(value)
    if value and fact.name == "alarm_inactivation":
        return inactivation_word(value)
    return compact_time(value) if value and form is Form.DATE else escape(value)
