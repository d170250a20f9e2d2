"""Rows to frames: one for each module, and no more often than they have something to say."""

from collections.abc import Mapping
from datetime import datetime

from gateway.model._conditions import CONDITIONS, Effect
from gateway.model._facts import FactKey, FactValue
from gateway.model._metrics import BLOOD_PRESSURES, METRIC_MODULES, Module
from gateway.model._reports import Age, Frame, Status, Value
from gateway.protocols.text._layout import Column, Layout, Role
from gateway.protocols.text._row import Row
from gateway.protocols.text._traces import rounded

_MAX_DECIMALS = 6
_MAX_CHANGES_A_SECOND = 10
_OF_A_SENSOR = ("sensor_", "pulse_search", "out_of_track", "ambient_light", "low_perfusion")
_OF_A_CUFF = ("cuff_", "measurement_failed")


def _modules_of(condition: str, modules: tuple[Module, ...]) -> set[Module]:
    """On a device with several, a finger sensor that is off says nothing of the cuff."""
    owners = set(modules)
    if metric := CONDITIONS[condition].metric:
        owners &= {METRIC_MODULES.get(metric, Module.OXIMETER)}
    elif condition.startswith(_OF_A_CUFF):
        owners &= {Module.NIBP}
    elif condition.startswith(_OF_A_SENSOR):
        owners -= {Module.NIBP}
    return owners or set(modules)


class Framer:
    def __init__(self, layout: Layout) -> None:
        modules = layout.modules
        self._metrics = {
            module: [
                each for each in layout.having(Role.METRIC) if layout.module_of(each) is module
            ]
            for module in modules
        }
        self._owners = {
            name: _modules_of(name, modules)
            for column in layout.columns
            for name in filter(None, (*column.bits.values(), *column.words.values()))
        }
        self._age = Age.EXPORTED if layout.exported else Age.LIVE
        self._streams = bool(layout.period_s) and not layout.exported
        self._said: dict[Module, object] = dict.fromkeys(modules, (frozenset(), (), ()))
        self._sent: dict[Module, tuple[int, list[float | None]]] = {}  # at which row, and what
        self._result: list[float | None] | None = None
        self._last_numbers: list[float | None] | None = None  # the last result that had any
        self.baselines: dict[Column, float] = {}

    def status_of(self, row: Row, module: Module) -> frozenset[Status]:
        if not row.status:
            return frozenset()
        return frozenset(each for each in row.status if module in self._owners[each[0]])

    def frames(
        self,
        row: Row,
        count: int,
        every: int,
        facts: Mapping[FactKey, FactValue],
        clock: datetime | None,
        elapsed_s: float | None,
    ) -> list[Frame]:
        """`count` numbers the rows. Unless something changes, one in `every` gives a frame."""
        frames = []
        for module, columns in self._metrics.items():
            status, values = self.status_of(row, module), self._values(columns, row.numbers)
            batches = []
            if self._streams and module is Module.NIBP:
                result = [value for value in values if value.metric != "cuff_pressure"]
                values = [value for value in values if value.metric == "cuff_pressure"]
                if age := self._age_of_result(result, status):
                    batches.append((result, age))
            if self._is_news(module, row, values, status, count, every):
                batches.insert(0, (values, self._age))
            for batch, age in batches:
                frame = Frame(module, tuple(batch), status, facts, clock, row.unmapped, row.extras)
                frame.age, frame.elapsed_s = age, elapsed_s
                frames.append(frame)
        return frames

    def _is_news(
        self,
        module: Module,
        row: Row,
        values: list[Value],
        status: frozenset[Status],
        count: int,
        every: int,
    ) -> bool:
        if values and every == 1:
            self._said[module] = (status, row.unmapped, row.extras)
            return True
        said = (status, row.unmapped, row.extras)
        changed, self._said[module] = said != self._said[module], said
        if not values or (row.blank and row.samples):  # numbers may join samples now and then
            return changed
        shown = {(value.metric, value.channel): value.number for value in values}
        numbers = [shown.get((each.target, each.channel)) for each in self._metrics[module]]
        sent_at, sent = self._sent.get(module, (0, []))
        changed |= [each is None for each in numbers] != [each is None for each in sent]
        wait = every if numbers == sent else every // _MAX_CHANGES_A_SECOND
        if changed or count >= sent_at + wait:
            self._sent[module] = count, numbers
            return True
        return False

    def _age_of_result(self, values: list[Value], status: frozenset[Status]) -> Age | None:
        """A stream repeats its last result, and the first that we see may be hours old."""
        pressures = [value.number for value in values if value.metric in BLOOD_PRESSURES]
        blank = all(number is None for number in pressures)
        if any(CONDITIONS[name].effect is Effect.VOID for name, _ in status):
            # After a failure a module may go back to showing the result before it.
            self._result = self._last_numbers or self._result
            if blank:
                return None
        last, self._result = self._result, pressures or self._result
        if blank or pressures == last:
            return None
        self._last_numbers = pressures
        return Age.UNKNOWN if last is None else Age.LIVE

    def _values(self, columns: list[Column], numbers: dict[Column, float | None]) -> list[Value]:
        values = []
        for column in columns:
            if column not in numbers:
                continue
            number, decimals = numbers[column], column.decimals
            if number is not None:
                if column.relative:
                    number -= self.baselines.setdefault(column, number)
                if decimals is None:
                    decimals = len(f"{number:.{_MAX_DECIMALS}f}".rstrip("0").partition(".")[2])
                number = rounded(number, decimals)
            values.append(Value(column.target, number, decimals or 0, column.channel))
        return values
