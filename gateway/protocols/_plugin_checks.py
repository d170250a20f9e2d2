"""What another package's protocol and reports must satisfy before the core sees them."""

import math
from collections.abc import Mapping
from datetime import datetime
from typing import Any

from gateway.model._conditions import CONDITIONS, GATEWAY_CONDITIONS
from gateway.model._facts import FACT_TYPES, INACTIVATION_STATES, FactKey, FactValue, Form
from gateway.model._metrics import METRIC_MODULES, METRICS, WAVEFORMS, Module
from gateway.model._reports import (
    Age,
    Damage,
    Discarded,
    Facts,
    Frame,
    Light,
    Report,
    Samples,
    Send,
)
from gateway.protocols._base import Decoder, Protocol

_GIVABLE = {*METRICS, *WAVEFORMS, *FACT_TYPES, "signal_inadequate"}
_CHANNELS = {str(number) for number in range(1, 100)}
_DEVICE_CONDITIONS = CONDITIONS.keys() - GATEWAY_CONDITIONS
_LONGEST_S = 1e9


class Unfit(Exception):
    """Its message is ours and holds no value, so it may go to the log."""


def _require(condition: object, fault: str) -> None:
    if not condition:
        raise Unfit(fault)


def _known(kind: str, name: object, allowed: Any) -> None:
    shown = f' "{name:.40}"' if isinstance(name, str) and name.isidentifier() else ""
    _require(name in allowed, f"unknown {kind}{shown}")


def _all(items: Any, kind: type, container: Any = tuple) -> bool:
    return isinstance(items, container) and all(isinstance(each, kind) for each in items)


def _is_number(number: Any) -> bool:
    return type(number) in (int, float) and math.isfinite(number) and abs(number) < 2**63


def check_protocol(protocol: Protocol) -> None:
    _require(protocol.modules and _all(protocol.modules, Module), "modules must be Modules")
    lists = (protocol.gives, protocol.channels, protocol.options)
    _require(all(_all(each, str) for each in lists), "gives, channels and options must be tuples")
    _require({*protocol.channels} <= _CHANNELS, 'channels must be "1", "2" and so on')
    for name in protocol.gives:
        _known("name in gives:", name, _GIVABLE)
    _require(isinstance(protocol.decoder(), Decoder), "decoder must make a Decoder")


class ReportChecker:
    def __init__(self, protocol: Protocol) -> None:
        self._protocol = protocol
        self._channels = (None, *protocol.channels)

    def check(self, report: Report) -> None:
        if isinstance(report, Frame):
            self._check_frame(report)
        elif isinstance(report, Samples):
            self._check_samples(report)
        elif isinstance(report, Facts):
            self._check_facts(report.facts)
        elif isinstance(report, Discarded):
            shape = (type(report.reason), type(report.size), type(report.advice))
            _require(shape == (Damage, int, str), "Discarded takes a Damage, a size and a text")
        elif isinstance(report, Send):
            addressed = isinstance(report.characteristic, str | None)
            _require(addressed and type(report.data) is bytes, "Send takes bytes and a text")
        else:
            raise Unfit("unknown kind")

    def _check_series(self, module: Module, channel: str | None, decimals: int) -> None:
        _require(isinstance(module, Module), "module must be a Module")
        _known("module", module, self._protocol.modules)
        _known("channel", channel, self._channels)
        _require(type(decimals) is int and 0 <= decimals <= 9, "decimals must be 0 to 9")

    def _check_conditions(self, names: frozenset[str]) -> None:
        _require(isinstance(names, frozenset), "conditions must be a frozenset")
        for name in names:
            _known("condition", name, _DEVICE_CONDITIONS)

    def _check_frame(self, frame: Frame) -> None:
        self._check_series(frame.module, None, 0)
        _require(isinstance(frame.values, tuple), "values must be a tuple")
        for value in frame.values:
            _known("metric", value.metric, METRICS)
            owner = METRIC_MODULES.get(value.metric, frame.module)
            _require(owner is frame.module, f"{value.metric} belongs to Module.{owner.name}")
            _require(value.number is None or _is_number(value.number), "not a finite number")
            self._check_series(frame.module, value.channel, value.decimals)
            self._check_conditions(value.conditions)
        _require(_all(frame.status, tuple, frozenset), "status must be a frozenset of pairs")
        for name, channel in frame.status:
            _known("condition", name, _DEVICE_CONDITIONS)
            _known("channel", channel, self._channels)
        self._check_facts(frame.facts)
        clock, elapsed_s = frame.device_time, frame.elapsed_s or 0
        local = clock is None or (type(clock) is datetime and not clock.tzinfo)
        _require(local, "device_time must be a datetime without a zone")
        _require(_is_number(elapsed_s) and 0 <= elapsed_s < _LONGEST_S, "elapsed_s is not a time")
        _require(isinstance(frame.age, Age), "age must be an Age")
        texts = (frame.unmapped, frame.extras, (frame.record,))
        _require(all(map(_are_texts, texts)), "unmapped and extras must be tuples of text")

    def _check_samples(self, samples: Samples) -> None:
        trace, light = samples.trace, samples.trace.light
        _known("waveform", trace.metric, WAVEFORMS)
        kind = WAVEFORMS[trace.metric]
        self._check_series(kind.module, trace.channel, trace.decimals)
        self._check_conditions(samples.conditions)
        rate_hz = trace.rate_hz or 0
        timed = _is_number(rate_hz) and 0.001 <= rate_hz <= 100_000
        _require(timed if kind.timed else trace.rate_hz is None, "rate_hz does not suit it")
        _require(isinstance(samples.counts, tuple), "counts must be a tuple")
        numbers = [trace.low, trace.high, *(each for each in samples.counts if each is not None)]
        if light is not None:
            _require(isinstance(light, Light) and light.pair in (None, "a", "b"), "not a Light")
            numbers += [light.wavelength_nm, light.distance_mm or 0]
        _require(all(map(_is_number, numbers)), "not a finite number")
        _require(type(trace.normalized) is bool, "normalized must be True or False")

    def _check_facts(self, facts: Mapping[FactKey, FactValue]) -> None:
        for key, value in facts.items():
            _require(isinstance(key, tuple), "a fact's key must be (name, channel)")
            name, channel = key
            _known("fact", name, FACT_TYPES)
            _known("channel", channel, self._channels)
            _require(value is None or _fits(FACT_TYPES[name].form, value), f"wrong form of {name}")
            if name == "alarm_inactivation":
                _known("state", value, (None, *INACTIVATION_STATES))


def _are_texts(texts: Any) -> bool:
    return _all(texts, str) and all(text.isprintable() for text in texts)


def _fits(form: Form, value: Any) -> bool:
    if form is Form.RANGE:
        return isinstance(value, tuple) and len(value) == 2 and all(map(_is_number, value))
    if form is Form.DATE:
        return bool(datetime.fromisoformat(value).date().isoformat() == value)
    return _is_number(value) if form is Form.NUMBER else form is Form.TEXT and _are_texts((value,))
