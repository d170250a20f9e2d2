"""What is known about a device, who said so, and which sets have changed."""

from collections.abc import Mapping

from gateway.model._device import DeviceSpec
from gateway.model._events import FactSet, Limits
from gateway.model._facts import FACT_TYPES, SETS, UNKNOWN, Fact, FactKey, FactValue, Origin


class FactBook:
    """The device's word and the gateway's measurements outrank the site and the profile."""

    def __init__(self, spec: DeviceSpec) -> None:
        self._spec = spec
        self._learnt: dict[FactKey, Fact] = {}
        self._announced: dict[str, FactSet] = {}
        self._changed = set(SETS)
        self._limits: dict[tuple[str, str | None], Limits | None] = {}
        self.version = 0  # counts up whenever there may be something to announce

    def learn(self, facts: Mapping[FactKey, FactValue], origin: Origin = Origin.DEVICE) -> None:
        """A value of None takes back what was learnt before."""
        for key, value in facts.items():
            known = self._learnt.get(key)
            if value == (known.value if known else None):
                continue
            name, channel = key
            self.version += 1
            self._limits.clear()
            self._changed.add(FACT_TYPES[name].set)
            if value is None:
                del self._learnt[key]
            else:
                self._learnt[key] = Fact(name, value, origin, channel)

    def forget(self) -> None:
        """Another device may be on the link next."""
        self.learn(dict.fromkeys(self._learnt))

    def announce_afresh(self) -> None:
        self.version += 1
        self._announced.clear()
        self._changed.update(SETS)

    def value(self, name: str, channel: str | None = None) -> FactValue:
        fact = self._fact((name, channel))
        return fact.value if fact else None

    def text(self, name: str) -> str | None:
        value = self.value(name)
        return value if isinstance(value, str) else None

    def limits(self, metric: str, channel: str | None) -> Limits | None:
        if (key := (metric, channel)) not in self._limits:
            self._limits[key] = self._find_limits(metric, channel)
        return self._limits[key]

    def _find_limits(self, metric: str, channel: str | None) -> Limits | None:
        low = self.value(f"{metric}_limit_low", channel)
        high = self.value(f"{metric}_limit_high", channel)
        if low is None and high is None:
            return None
        return (
            low if isinstance(low, int | float) else None,
            high if isinstance(high, int | float) else None,
        )

    def take_changes(self) -> tuple[FactSet, ...]:
        if not self._changed:
            return ()
        candidates = [self.fact_set(name) for name in SETS if name in self._changed]
        self._changed.clear()
        changes = tuple(each for each in candidates if each != self._announced.get(each.name))
        self._announced.update((each.name, each) for each in changes)
        return changes

    def _fact(self, key: FactKey) -> Fact | None:
        return self._learnt.get(key) or self._spec.facts.get(key)

    def fact_set(self, set_name: str) -> FactSet:
        keys = {*self._learnt, *self._spec.facts}
        facts = []
        for channel in (None, *sorted({channel for _, channel in keys if channel})):
            for kind in FACT_TYPES.values():
                if kind.set != set_name:
                    continue
                applies = kind.module is None or kind.module in self._spec.source.modules
                if fact := self._fact((kind.name, channel)):
                    facts.append(fact)
                elif channel is None and kind.always and applies:
                    # Annex HH requires the averaging time whenever settings are sent.
                    unknown = UNKNOWN if kind.name == "averaging_time" else None
                    facts.append(Fact(kind.name, unknown, None))
        return FactSet(set_name, tuple(facts))
