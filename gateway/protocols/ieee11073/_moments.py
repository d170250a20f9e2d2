"""The observations of one moment, gathered into one frame."""

from dataclasses import dataclass, field

from gateway.model._metrics import Module
from gateway.model._reports import Age, Frame, Status
from gateway.protocols.ieee11073._observations import Observation
from gateway.protocols.ieee11073._scans import UNKNOWN_PERSON
from gateway.protocols.ieee11073._times import Stamp

Key = tuple[Module | None, int, object]  # module, person, and the stamp to the second


def key_of(observation: Observation, person: int) -> Key:
    stamp = observation.stamp
    when = stamp.time.replace(microsecond=0) if stamp and stamp.time else stamp
    return observation.source.module, person, when


@dataclass(slots=True)
class Moment:
    module: Module
    person: int
    stamp: Stamp | None
    observations: dict[int, Observation] = field(default_factory=dict)  # by type
    spot: bool = False
    among_others: bool = False  # so it cannot be taken for new without a time that shows it

    def takes(self, observation: Observation) -> bool:
        """A second value of one type belongs to the next moment."""
        if observation.source.type in self.observations:
            return False
        if self.module is Module.OXIMETER:
            return True
        metrics = {value.metric for each in self.observations.values() for value in each.values}
        return metrics.isdisjoint(value.metric for value in observation.values)

    def add(self, observation: Observation) -> None:
        self.observations[observation.source.type] = observation
        self.spot |= observation.source.spot

    @property
    def statuses(self) -> dict[int, Observation]:
        return {code: each for code, each in self.observations.items() if not each.values}

    def frame(self, age: Age, statuses: dict[int, Observation], place: str = "") -> Frame:
        """`place` tells it from other records if it has no stamp to do so."""
        stamp = self.stamp or Stamp()
        person = () if self.person == UNKNOWN_PERSON else (f"person={self.person}",)
        count = () if stamp.count is None else (f"relative_time={stamp.count}",)
        # A person alone is no record's name: the same numbers may be measured again.
        name = (*person, *(count or (() if stamp.time else (place,))))
        status: frozenset[Status] = frozenset(
            (condition, None) for each in statuses.values() for condition in each.conditions or ()
        )
        observations = (statuses | self.observations).values()
        return Frame(
            self.module,
            tuple(value for each in observations for value in each.values),
            status,
            device_time=stamp.time,
            unmapped=tuple(dict.fromkeys(note for each in observations for note in each.unmapped)),
            extras=(*person, *count),
            age=age,
            spot=self.spot,
            record=" ".join(name) if stamp.time or count or place else "",
        )


def gather(observations: list[Observation], person: int) -> list[Moment]:
    """For a stored entry, which nothing later can add to."""
    moments: list[Moment] = []
    latest: dict[Key, Moment] = {}
    for each in observations:
        key = key_of(each, person)
        if each.source.module and not (key in latest and latest[key].takes(each)):
            latest[key] = Moment(each.source.module, person, each.stamp)
            moments.append(latest[key])
        latest[key].add(each)
    return moments


def settle_stamps(observations: list[Observation]) -> None:
    """Decides what a missing stamp means within one scan. No stamp outlasts its scan.

    A type that has none takes that of the value beside it: a pulse must not pass as new beside an
    old pressure. Among several results, one without a stamp is of unknown age.
    """
    for module in {each.source.module for each in observations if not each.stamp}:
        own = [each for each in observations if each.source.module is module and not each.samples]
        stamps = [each.stamp for each in own if each.stamp]
        several = len(set(stamps)) > 1 or len({each.source.type for each in own}) < len(own)
        stamped_types = {each.source.type for each in own if each.stamp}
        beside = stamps[0] if stamps else None
        for each in own:
            if each.stamp:
                beside = each.stamp
            elif each.source.spot and several:
                each.stamp = Stamp()
            elif each.source.type not in stamped_types:
                each.stamp = beside
