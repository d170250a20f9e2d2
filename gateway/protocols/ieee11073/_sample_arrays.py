"""Real-time sample arrays: the plethysmogram, scaled as its object says."""

import math
import struct
from dataclasses import dataclass
from functools import lru_cache

from gateway.model._reports import Trace
from gateway.protocols.ieee11073 import _nomenclature as mdc
from gateway.protocols.ieee11073._mder import Attributes, Malformed, Reader, u16_of, whole
from gateway.protocols.ieee11073._times import TICKS_PER_S, relative_time

_SIGNED = 255  # in place of the number of significant bits
_WIDTHS = {8: (mdc.SCALE_8, "B"), 16: (mdc.SCALE_16, "H"), 32: (mdc.SCALE_32, "I")}
_MAX_DECIMALS = 9
_MAX_VALUE = 1 << 32  # a FLOAT goes up to 10^134, which no output format can write


@dataclass(frozen=True, slots=True)
class SampleFormat:
    trace: Trace
    code: str  # as `struct` has it
    mask: int
    raw_range: tuple[int, int]
    origin: float  # the value of `raw_range[0]`
    step: float

    def read(self, data: bytes) -> tuple[float | None, ...]:
        if self.code == "B":
            return tuple(map(_byte_values(self).__getitem__, data))
        count, odd = divmod(len(data), struct.calcsize(f">{self.code}"))
        if odd:
            raise Malformed("a sample array ends within a sample")
        return tuple(map(self.value, struct.unpack(f">{count}{self.code}", data)))

    def value(self, raw: int) -> float | None:
        """None outside the scale, where a device has its marks for missing samples."""
        raw &= self.mask
        if not self.raw_range[0] <= raw <= self.raw_range[1]:
            return None
        number = self.origin + (raw - self.raw_range[0]) * self.step
        return round(number, self.trace.decimals) if self.trace.decimals else round(number)


@lru_cache(maxsize=64)
def _byte_values(samples: SampleFormat) -> tuple[float | None, ...]:
    return tuple(map(samples.value, range(256)))


def sample_format(attributes: Attributes) -> SampleFormat | None:
    """None unless it has no unit, a period of up to a second, a width and a usable scale."""
    if not {mdc.SAMPLE_PERIOD, mdc.SAMPLE_SPECIFICATION} <= attributes.keys():
        return None
    ticks = relative_time(attributes[mdc.SAMPLE_PERIOD])
    bits, significant = whole(attributes[mdc.SAMPLE_SPECIFICATION], lambda r: r.take(6))[2:4]
    scale, code = _WIDTHS.get(bits, (None, ""))
    unit = u16_of(attributes, mdc.UNIT, mdc.DIMENSIONLESS)
    if not ticks or ticks > TICKS_PER_S or scale not in attributes or unit != mdc.DIMENSIONLESS:
        return None
    signed = significant == _SIGNED
    reader = Reader(attributes[scale])
    (lower, lower_decimals), (upper, upper_decimals) = reader.float32(), reader.float32()
    lower_raw, upper_raw = (int.from_bytes(reader.take(bits // 8), signed=signed) for _ in "JI")
    reader.end()
    if lower is None or upper is None or lower == upper or lower_raw == upper_raw:
        return None
    step = (upper - lower) / (upper_raw - lower_raw)
    if max(abs(lower), abs(upper)) > _MAX_VALUE or abs(upper - lower) < 10**-_MAX_DECIMALS:
        return None
    decimals = max(lower_decimals, upper_decimals, _decimals_of(abs(step)))
    # Nothing on the wire says that the height is the signal's own, so it is not claimed.
    trace = Trace(
        "pleth",
        TICKS_PER_S / ticks,
        min(lower, upper),
        max(lower, upper),
        normalized=True,
        decimals=min(decimals, _MAX_DECIMALS),
    )
    return SampleFormat(
        trace,
        code.lower() if signed else code,
        (1 << significant) - 1 if 0 < significant < bits else -1,
        (min(lower_raw, upper_raw), max(lower_raw, upper_raw)),
        lower if lower_raw < upper_raw else upper,
        step,
    )


def _decimals_of(step: float) -> int:
    """As many as the step has, but no more than show its first three digits."""
    most = max(0, 2 - math.floor(math.log10(step)))
    return next((n for n in range(most) if math.isclose(round(step, n), step)), most)
