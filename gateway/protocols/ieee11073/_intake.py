"""Holds measurements, and their acknowledgements behind them, for as long as that helps.

They wait for the device's identity and clock, and for the rest of their moment: a real monitor
sends pressures in one report and the pulses in the next. Both waits end well within the 3 s that
a device allows for an acknowledgement.
"""

from collections import Counter, deque
from dataclasses import dataclass

from gateway.model._metrics import Module
from gateway.model._reports import Age, Damage, Discarded, Report, Send
from gateway.protocols.ieee11073 import _nomenclature as mdc
from gateway.protocols.ieee11073._configuration import Configuration
from gateway.protocols.ieee11073._moments import Key, Moment, key_of
from gateway.protocols.ieee11073._observations import Observation
from gateway.protocols.ieee11073._stream_clock import StreamClock

_MDS_WAIT_S = 1.5
_JOIN_WAIT_S = 0.5
_MAX_REPORTS_HELD = 16  # the only limit in a capture, where no time passes


@dataclass(slots=True)
class _Held:
    item: Moment | Observation | Send  # a bare observation is a run of samples
    report: int
    arrived_s: float
    key: Key | None = None


class Intake:
    def __init__(self, timed: bool) -> None:
        self.clock = StreamClock(timed)
        self.awaits_mds = False
        self._held: deque[_Held] = deque()
        self._open: dict[Key, Moment] = {}
        self._reports = 0
        self._result_types: dict[Module, set[int]] = {}
        self._stream_types: set[int] = set()
        self._statuses: dict[int, Observation] = {}  # a stream's, which stand until replaced

    def configure(self, configuration: Configuration) -> None:
        read = [e for e in configuration.values() if e.object_class != mdc.SAMPLE_ARRAY]
        self._result_types = {
            module: {each.type for each in read if each.module is module}
            for module in Module
            if any(each.module is module and each.spot for each in read)
        }
        streamed = {each.type for each in read if each.module and not each.spot}
        self._stream_types = streamed & {mdc.SPO2, mdc.OXIMETER_PULSE}

    def add(self, scans: list[tuple[int, list[Observation]]], now_s: float) -> None:
        """One report: the observations of each of its scans, with the person."""
        self._reports += 1
        persons = {person for person, observations in scans if observations}
        spots = Counter(e.source.type for _, scan in scans for e in scan if e.source.spot)
        for person, observations in scans:
            for each in observations:
                if not each.samples:
                    several = spots[each.source.type] > 1 or len(persons) > 1
                    self._join(each, person, now_s).among_others |= several
            self._held += (_Held(e, self._reports, now_s) for e in observations if e.samples)
        self._open = {key: each for key, each in self._open.items() if not self._is_whole(each)}

    def acknowledge(self, data: bytes, now_s: float) -> None:
        self._held.append(_Held(Send(data, once_journalled=True), self._reports, now_s))

    def release(self, now_s: float) -> list[Report]:
        """What has no more to wait for at `now_s`, in order. Infinity releases everything."""
        reports: list[Report] = []
        while self._held and not self._waits(self._held[0], now_s):
            held = self._held.popleft()
            if isinstance(item := held.item, Send):
                reports.append(item)
            elif isinstance(item, Observation):
                reports += self._samples(item, held.arrived_s)
            else:
                if held.key and self._open.get(held.key) is item:
                    del self._open[held.key]
                reports.append(self._frame(item, held.arrived_s))
        return reports

    def _join(self, observation: Observation, person: int, now_s: float) -> Moment:
        key, source = key_of(observation, person), observation.source
        moment = self._open.get(key)
        if not (moment and moment.takes(observation)):
            assert source.module
            moment = self._open[key] = Moment(source.module, person, observation.stamp)
            self._held.append(_Held(moment, self._reports, now_s, key))
        moment.add(observation)
        if observation.values and not source.spot:
            self._stream_types.add(source.type)
        return moment

    def _is_whole(self, moment: Moment) -> bool:
        has_values = any(each.values for each in moment.observations.values())
        if moment.spot or (not has_values and moment.stamp):
            return moment.observations.keys() >= self._result_types.get(moment.module, set())
        return not has_values or moment.observations.keys() >= self._stream_types

    def _waits(self, held: _Held, now_s: float) -> bool:
        if self._reports - held.report >= _MAX_REPORTS_HELD:
            self.awaits_mds = False
            return False
        waited_s = now_s - held.arrived_s
        self.awaits_mds &= waited_s < _MDS_WAIT_S
        is_open = held.key is not None and self._open.get(held.key) is held.item
        return self.awaits_mds or (is_open and waited_s < _JOIN_WAIT_S)

    def _frame(self, moment: Moment, arrived_s: float) -> Report:
        stamp = moment.stamp
        if moment.among_others and not (stamp and moment.spot):
            return moment.frame(Age.UNKNOWN, moment.statuses)
        if not moment.spot:
            self._statuses |= moment.statuses
            return moment.frame(self.clock.age(stamp, arrived_s), self._statuses)
        if stamp:
            return moment.frame(Age.DATED if stamp.time else Age.UNKNOWN, moment.statuses)
        standing = self._statuses if moment.module is Module.OXIMETER else {}
        standing |= moment.statuses
        return moment.frame(Age.LIVE, standing)

    def _samples(self, observation: Observation, arrived_s: float) -> list[Report]:
        samples = observation.samples
        assert samples
        if self.clock.age(observation.stamp, arrived_s) is not Age.LIVE:
            return [Discarded(Damage.HISTORY, len(samples.counts), "samples with an old stamp")]
        for status in self._statuses.values():
            samples.conditions |= status.conditions or frozenset()
        return [samples]
