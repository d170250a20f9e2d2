"""Protocols by name: ours, and those that other packages add by entry point.

A module is imported when its protocol is first used. Installed packages are searched only for a
name that is not ours. What their decoders report is checked before the core sees it.
"""

import logging
import math
import traceback
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from datetime import datetime
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any

from gateway.model._conditions import CONDITIONS, GATEWAY_CONDITIONS
from gateway.model._facts import FACT_TYPES, INACTIVATION_STATES, FactKey, FactValue, Form
from gateway.model._metrics import METRICS, WAVEFORMS, Module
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
from gateway.protocols.text._layout import METRIC_MODULES

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

TEXT = "text"  # has no module of its own: a profile's layout makes it
PROTOCOL_GROUP, PROFILE_GROUP = "vitalgate.protocols", "vitalgate.profiles"

# "module", whose PROTOCOL it is, or "module:NAME".
_BUILT_IN = {
    "masimo-ascii1": "oximeters._masimo_ascii1",
    "nellcor-ascii": "oximeters._nellcor_ascii",
    "nonin-df2": "oximeters._nonin_packets:FORMAT_2",
    "nonin-df7": "oximeters._nonin_packets:FORMAT_7",
    "nonin-df8": "oximeters._nonin_df8",
    "nonin-df13": "oximeters._nonin_df13",
    "nonin-ascii": "oximeters._nonin_ascii",
    "contec-v7": "oximeters._contec_v7",
    "contec-5byte": "oximeters._five_byte:CONTEC",
    "bci": "oximeters._five_byte:BCI",
    "and-tm2655": "nibp._and_tm2655",
    "par-nibp": "nibp._par",
    "suntech": "nibp._suntech",
    "berry-pm6750": "nibp._berry_pm6750",
    "nonin1": "nirs._nonin1",
    "nonin2": "nirs._nonin2",
    "nonin3": "nirs._pc_link:NONIN_3",
    "nonin4": "nirs._pc_link:NONIN_4",
    "invos-pclink1": "nirs._pc_link:INVOS_1",
    "invos-pclink2": "nirs._pc_link:INVOS_2",
    "invos-export": "nirs._pc_link:INVOS_EXPORT",
    "ble-oximeter": "bluetooth._pulse_oximeter",
    "ble-blood-pressure": "bluetooth._blood_pressure",
    "nonin-ble": "bluetooth._nonin",
    "creative": "bluetooth._creative",
    "viatom": "bluetooth._viatom",
    "berry-20byte": "bluetooth._berry",
    "moxy": "bluetooth._moxy",
    "ieee-11073-20601": "ieee11073._protocol",
}

_GIVABLE = {*METRICS, *WAVEFORMS, *FACT_TYPES, "signal_inadequate"}
_CHANNELS = {str(number) for number in range(1, 100)}
_DEVICE_CONDITIONS = CONDITIONS.keys() - GATEWAY_CONDITIONS
_LONGEST_S = 1e9

log = logging.getLogger(__name__)


class PluginError(ValueError):
    """Another package's protocol or profiles cannot be used."""


def is_built_in(name: str) -> bool:
    return name == TEXT or name in _BUILT_IN


def protocol_names() -> list[str]:
    return list(dict.fromkeys([*_BUILT_IN, TEXT, *(each.name for each in plugins(PROTOCOL_GROUP))]))


def find_protocol(name: str) -> Protocol:
    """Raises PluginError."""
    if name not in _BUILT_IN:
        return _plugged_in(name)
    module, _, attribute = _BUILT_IN[name].partition(":")
    protocol: Protocol = getattr(import_module(f"{__package__}.{module}"), attribute or "PROTOCOL")
    return protocol


def plugins(group: str) -> list["EntryPoint"]:
    from importlib.metadata import entry_points

    try:
        return sorted(entry_points(group=group), key=package_of)
    except Exception as error:  # one package's damaged metadata spoils the whole search
        log.warning("cannot search the installed packages for plug-ins: %r", error)
        return []


def package_of(entry: "EntryPoint") -> str:
    return f"the package {entry.dist.name if entry.dist else entry.module}"


def load_plugin(entry: "EntryPoint") -> Any:
    try:
        return entry.load()
    except (Exception, SystemExit) as error:
        raise PluginError(f"{package_of(entry)} cannot load {entry.value}: {error!r}") from None


def _plugged_in(name: str) -> Protocol:
    entries = [entry for entry in plugins(PROTOCOL_GROUP) if entry.name == name]
    if len(entries) != 1:
        packages = " and ".join(map(package_of, entries)) or "no package"
        raise PluginError(f'"{name}" is offered by {packages}; exactly one must be installed')
    protocol, origin = load_plugin(entries[0]), f"{package_of(entries[0])}: {entries[0].value}"
    if not isinstance(protocol, Protocol):
        raise PluginError(f"{origin} is not a gateway.plugin.Protocol")
    try:
        _check_protocol(protocol)
    except _Unfit as fault:
        raise PluginError(f"{origin}: {fault}") from None
    except (Exception, SystemExit) as error:
        raise PluginError(f"{origin}: cannot make a decoder: {error!r}") from None
    return replace(protocol, decoder=partial(_Guarded, name, protocol), introduction=None)


class _Unfit(Exception):
    """Its message is ours and holds no value, so it may go to the log."""


def _require(condition: object, fault: str) -> None:
    if not condition:
        raise _Unfit(fault)


def _known(kind: str, name: object, allowed: Any) -> None:
    shown = f' "{name:.40}"' if isinstance(name, str) and name.isidentifier() else ""
    _require(name in allowed, f"unknown {kind}{shown}")


def _all(items: Any, kind: type, container: Any = tuple) -> bool:
    return isinstance(items, container) and all(isinstance(each, kind) for each in items)


def _is_number(number: Any) -> bool:
    return type(number) in (int, float) and math.isfinite(number) and abs(number) < 2**63


def _check_protocol(protocol: Protocol) -> None:
    _require(protocol.modules and _all(protocol.modules, Module), "modules must be Modules")
    lists = (protocol.gives, protocol.channels, protocol.options)
    _require(all(_all(each, str) for each in lists), "gives, channels and options must be tuples")
    _require({*protocol.channels} <= _CHANNELS, 'channels must be "1", "2" and so on')
    for name in protocol.gives:
        _known("name in gives:", name, _GIVABLE)
    _require(isinstance(protocol.decoder(), Decoder), "decoder must make a Decoder")


class _Guarded(Decoder):
    """Turns another package's faults into damage, so that they stop no bed."""

    def __init__(self, name: str, protocol: Protocol, /, **options: bool) -> None:
        self._name = name
        self._protocol = protocol
        self._channels = (None, *protocol.channels)
        self._options = options
        self._decoder: Decoder | None = None

    def feed(self, data: bytes) -> list[Report]:
        return self._call(lambda decoder: decoder.feed(data), len(data))

    def notify(self, characteristic: str, value: bytes) -> list[Report]:
        return self._call(lambda decoder: decoder.notify(characteristic, value), len(value))

    def flush(self) -> list[Report]:
        return self._call(lambda decoder: decoder.flush())

    def pause(self) -> list[Report]:
        return self._call(lambda decoder: decoder.pause())

    def start(self) -> list[Report]:
        return self._call(lambda decoder: decoder.start())

    def tick(self, now_s: float) -> list[Report]:
        return self._call(lambda decoder: decoder.tick(now_s))

    def _call(self, method: Callable[[Decoder], list[Report]], size: int = 0) -> list[Report]:
        try:
            if self._decoder is None:
                self._decoder = self._protocol.decoder(**self._options)
            return list(self._checked(method(self._decoder), size))
        except (Exception, SystemExit) as error:
            self._decoder = None  # its state cannot be trusted
            # Not the error's own text, which may quote the patient's data.
            place = traceback.extract_tb(error.__traceback__)[-1]
            fault = f"raised {type(error).__name__} at {place.filename}:{place.lineno}"
            return [self._damage(str(error) if isinstance(error, _Unfit) else fault, size)]

    def _damage(self, fault: str, size: int) -> Discarded:
        return Discarded(Damage.MALFORMED, size, f'the plug-in "{self._name}" {fault}')

    def _checked(self, reports: list[Report], size: int) -> Iterator[Report]:
        _require(isinstance(reports, list), "did not return a list")
        for report in reports:
            try:
                self._check(report)
            except _Unfit as fault:
                report, size = self._damage(f"gave a wrong report: {fault}", size), 0
            yield report

    def _check(self, report: Report) -> None:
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
            raise _Unfit("unknown kind")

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
