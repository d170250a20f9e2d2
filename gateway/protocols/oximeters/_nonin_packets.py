"""Nonin data formats 2 and 7, from the 9560 technical specification.

75 frames a second: `01, status, pleth, slot, sum` in format 2, and `status, pleth high, pleth low,
slot, sum` in format 7. 25 frames make a packet, whose slots hold the numbers. Only the 4-beat
values are published: the display values in other slots stay for 10 s after the finger is gone.
"""

import re
import struct
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial, reduce
from operator import or_

from gateway.model._facts import FactKey, FactValue
from gateway.model._metrics import Module
from gateway.model._reports import Damage, Frame, Report, Samples, Status, Trace, Value
from gateway.protocols._base import Protocol, Scene
from gateway.protocols._binary import BinaryDecoder
from gateway.protocols._pulse import Pulse
from gateway.protocols.oximeters._nonin_common import NO_RATE, NO_SPO2, reply_size, values_of

_OXIMETER = Module.OXIMETER
_RATE_HZ = 75
_FRAME_BYTES = 5
_PACKET_FRAMES = 25
_PACKET_BYTES = _PACKET_FRAMES * _FRAME_BYTES
_LOCK_BYTES = 3 * _FRAME_BYTES
_FRAME_BITS = 8 * _FRAME_BYTES
_FIRST_BITS = sum(1 << _FRAME_BITS * frame for frame in range(_PACKET_FRAMES))
_FIRST_BYTES = _FIRST_BITS * 0xFF

_SYNC = 0x01
_SYNC_OF = bytes(status & _SYNC for status in range(256))
_PERFUSION, _GREEN, _RED = 0x06, 0x02, 0x04
_ARTIFACT = 0x20
_NO_SENSOR = frozenset({"sensor_off", "sensor_disconnected"})
_STATUS_BITS = {0x08: "sensor_off", 0x10: "out_of_track", _ARTIFACT: "artifact"}
_DISCONNECTED = 0x40  # OEM III and Xpod; reserved on the 9560
_ALWAYS_SET = 0x80

_RATE_HIGH, _RATE_LOW, _SPO2, _FIRMWARE, _STATUS_2 = 0, 1, 2, 3, 7
_LOW_BATTERY = 0x01  # in the second status slot of the 9560; reserved on the OEM III


@dataclass(frozen=True, slots=True)
class _Format:
    """The patterns test a frame's fixed bits, not its sum."""

    mark: bytes  # before the status
    pleth: Trace
    samples: Callable[[bytes], tuple[int, ...]]  # of whole frames
    fixed_mask: int  # these two are of a packet, read as one little-endian number
    fixed_bits: int
    frame: re.Pattern[bytes]
    lock: re.Pattern[bytes]  # where reading may begin
    lined_up: re.Pattern[bytes]  # too regular to be noise, whatever the sums say
    lined_up_bytes: int


def _pattern(template: bytes) -> re.Pattern[bytes]:
    """S stands for a status with SYNC, and P for a plain one."""
    for name, first in ((b"S", _ALWAYS_SET | _SYNC), (b"P", _ALWAYS_SET)):
        template = template.replace(name, b"[%s]" % bytes(range(first, 0x100, 2)))
    return re.compile(template, re.DOTALL)


def _pleth_bytes(frames: bytes) -> tuple[int, ...]:
    return tuple(frames[2::_FRAME_BYTES])


def _pleth_words(frames: bytes) -> tuple[int, ...]:
    return struct.unpack(">" + "xH2x" * (len(frames) // _FRAME_BYTES), frames)


_FORMAT_2 = _Format(
    mark=b"\x01",
    pleth=Trace("pleth", _RATE_HZ, low=0, high=0xFF, normalized=True),
    samples=_pleth_bytes,
    fixed_mask=_FIRST_BITS * (0xFF | _ALWAYS_SET << 8),
    fixed_bits=_FIRST_BITS * (0x01 | _ALWAYS_SET << 8),
    frame=_pattern(rb"\x01[\x80-\xff]..."),
    lock=_pattern(rb"(?:\x01[\x80-\xff]...){3}"),
    lined_up=_pattern(rb"(?:\x01[\x80-\xff]...){3}"),
    lined_up_bytes=_LOCK_BYTES,
)
# With no mark, a flat pleth read one byte late passes the sums too. It cannot imitate SYNC.
_FORMAT_7 = _Format(
    mark=b"",
    pleth=Trace("pleth", _RATE_HZ, low=0, high=0xFFFF, normalized=True),
    samples=_pleth_words,
    fixed_mask=_FIRST_BITS * _ALWAYS_SET,
    fixed_bits=_FIRST_BITS * _ALWAYS_SET,
    frame=_pattern(rb"[\x80-\xff]...."),
    lock=_pattern(rb"S....P....(?:P....|\Z)"),
    lined_up=_pattern(rb"S....(?:P....){24}"),
    lined_up_bytes=_PACKET_BYTES,
)


def _intact_bytes(frames: bytes, wire: _Format) -> int:
    """Up to the first frame whose fixed bits or sum fail, in no more than a packet.

    As one number, the frames are all summed at once: each has 40 bits, which no carry leaves.
    """
    number, lanes = int.from_bytes(frames, "little"), _FIRST_BYTES
    sums = (number & lanes) + (number >> 8 & lanes) + (number >> 16 & lanes)
    wrong = (sums + (number >> 24 & lanes) ^ number >> 32) & lanes
    wrong |= number & wire.fixed_mask ^ wire.fixed_bits
    count = ((wrong & -wrong).bit_length() - 1) // _FRAME_BITS if wrong else _PACKET_FRAMES
    return min(count, len(frames) // _FRAME_BYTES) * _FRAME_BYTES


@lru_cache(maxsize=1024)
def _read_statuses(
    statuses: bytes, oem_module: bool, low_perfusion: bool
) -> tuple[frozenset[str], frozenset[Status]]:
    """A packet's conditions, for its samples and for its numbers."""
    bits = _STATUS_BITS | ({_DISCONNECTED: "sensor_disconnected"} if oem_module else {})
    seen = reduce(or_, statuses)
    conditions = {name for bit, name in bits.items() if seen & bit}
    # The perfusion colour shows only during a pulse, so it holds until the next one.
    if colours := {status & _PERFUSION for status in statuses} - {0}:
        low_perfusion = _RED in colours
    if low_perfusion and _NO_SENSOR.isdisjoint(conditions):
        conditions.add("low_perfusion")
    return frozenset(conditions), frozenset((name, None) for name in conditions)


class NoninPacketDecoder(BinaryDecoder):
    def __init__(self, wire: _Format, oem_module: bool = False) -> None:
        super().__init__()
        self._wire = wire
        self._status_at = len(wire.mark)
        self._oem_module = oem_module
        self._locked = False
        self._frames = b""  # the good frames since the last SYNC or gap
        self._low_perfusion = False
        self._numbers = b""  # the slots that the next two were read from
        self._values: tuple[Value, ...] = ()
        self._facts: dict[FactKey, FactValue] = {}

    def scan(self, data: bytes, reports: list[Report], ended: bool) -> int:
        at = 0
        while True:
            was_locked = self._locked
            at = (self._follow if was_locked else self._hunt)(data, at, reports, ended)
            if self._locked == was_locked:
                break
        if ended:
            reports += self._close_packet()
            self._locked = self._low_perfusion = False
        return at

    def pause(self) -> list[Report]:
        return self._close_packet() if len(self._frames) == _PACKET_BYTES else []

    def _hunt(self, data: bytes, start: int, reports: list[Report], ended: bool) -> int:
        """Skips to where frames begin, or as far as the bytes so far rule that out."""
        wire, at = self._wire, start
        stop = len(data) if ended else max(start, len(data) - _LOCK_BYTES + 1)
        while (found := wire.lock.search(data, at)) and found.start() < stop:
            at = found.start()
            if _intact_bytes(found[0], wire) == len(found[0]):
                self._locked, stop = True, at
            elif at + wire.lined_up_bytes > len(data) and not ended:
                stop = at
            else:
                if wire.lined_up.match(data, at):
                    self._skipped_for = Damage.BAD_CHECKSUM
                at += 1
        self._skipped += stop - start
        if self._locked:
            reports += self.report_skipped()
        return stop

    def _follow(self, data: bytes, at: int, reports: list[Report], ended: bool) -> int:
        """Takes frames and command replies until the bytes run out or the lock is lost."""
        wire = self._wire
        while len(data) - at >= _FRAME_BYTES:
            if size := _intact_bytes(data[at : at + _PACKET_BYTES], wire):
                self._add(data[at : at + size], reports)
            elif size := reply_size(data, at):
                if at + size > len(data):
                    break
            elif wire.frame.match(data, at) and len(data) - at < _LOCK_BYTES and not ended:
                break  # the next two frames will tell a bad sum from a lost byte
            else:
                starts = range(at, at + _LOCK_BYTES, _FRAME_BYTES)
                if all(wire.frame.match(data, each) for each in starts):
                    self._skipped_for = Damage.BAD_CHECKSUM
                self._locked = False
                reports += self._close_packet()
                break
            at += size
        return at

    def _add(self, frames: bytes, reports: list[Report]) -> None:
        syncs = frames[self._status_at :: _FRAME_BYTES].translate(_SYNC_OF)
        while frames:
            end = syncs.find(_SYNC, 1)
            count = len(syncs) if end < 0 else end
            if syncs[0] and self._frames:
                reports += self._close_packet()
            packet = self._frames + frames[: count * _FRAME_BYTES]
            if len(packet) > _PACKET_BYTES:
                # A 26th frame shows that bytes were lost and the slots have shifted.
                self._frames, packet = packet[:_PACKET_BYTES], packet[_PACKET_BYTES:]
                reports += self._close_packet(trusted=False)
            self._frames, frames, syncs = packet, frames[count * _FRAME_BYTES :], syncs[count:]

    def _close_packet(self, trusted: bool = True) -> list[Report]:
        frames, self._frames = self._frames, b""
        if not frames:
            return []
        wire = self._wire
        statuses, slots = frames[self._status_at :: _FRAME_BYTES], frames[3::_FRAME_BYTES]
        conditions, status = _read_statuses(statuses, self._oem_module, self._low_perfusion)
        self._low_perfusion = "low_perfusion" in conditions
        samples = Samples(wire.pleth, wire.samples(frames), conditions)
        if trusted and statuses[0] & _SYNC and len(slots) == _PACKET_FRAMES:
            return [samples, self._frame(slots, status)]
        return [samples]

    def _frame(self, slots: bytes, status: frozenset[Status]) -> Frame:
        if not self._oem_module and slots[_STATUS_2] & _LOW_BATTERY:
            status |= {("battery_low", None)}
        if (numbers := slots[: _FIRMWARE + 1]) != self._numbers:
            rate = (slots[_RATE_HIGH] & 0x03) << 7 | slots[_RATE_LOW] & 0x7F
            self._numbers, self._values = numbers, values_of(slots[_SPO2] & 0x7F, rate)
            self._facts = {("firmware_version", None): str(slots[_FIRMWARE])}
        return Frame(_OXIMETER, self._values, status, self._facts)


class NoninPacketEncoder:
    """One packet a call."""

    def __init__(self, wire: _Format) -> None:
        self._mark = wire.mark
        self._pulse = Pulse(_RATE_HZ)

    def __call__(self, scene: Scene) -> bytes:
        rate = scene.whole("pulse_rate", NO_RATE)
        slots = bytearray(_PACKET_FRAMES)
        slots[_RATE_HIGH], slots[_RATE_LOW] = divmod(rate, 128)
        slots[_SPO2] = scene.whole("spo2", NO_SPO2)
        slots[_FIRMWARE] = 148
        slots[_STATUS_2] = _LOW_BATTERY if scene.has("battery_low") else 0
        flags = _ALWAYS_SET | scene.mask(_STATUS_BITS) | scene.mask({_ARTIFACT: "motion"})
        colour = _RED if scene.has("low_perfusion") else _GREEN
        pleth_bytes = 2 - len(self._mark)
        packet = b""
        for index, slot in enumerate(slots):
            height = 128 + 100 * self._pulse.sample(None if rate == NO_RATE else rate)
            status = flags if index else flags | _SYNC
            if rate != NO_RATE and self._pulse.phase < 0.2:
                status |= colour
            pleth = round(height * 256 ** (pleth_bytes - 1)).to_bytes(pleth_bytes)
            frame = bytes((*self._mark, status, *pleth, slot))
            packet += frame + bytes((sum(frame) & 0xFF,))
        return packet


def _protocol(wire: _Format, *options: str) -> Protocol:
    return Protocol(
        (Module.OXIMETER,),
        partial(NoninPacketDecoder, wire),
        lambda **_: NoninPacketEncoder(wire),
        gives=(
            *("spo2", "pulse_rate", "pleth", "signal_inadequate"),
            *("firmware_version", "technical_alarms"),
        ),
        checksummed=True,
        options=options,
    )


FORMAT_2 = _protocol(_FORMAT_2, "oem_module")
FORMAT_7 = _protocol(_FORMAT_7)
