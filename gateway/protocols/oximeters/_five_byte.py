"""Contec's V5.0A and BerryMed's BCI V1.2, which frame alike but differ in what the flags mean.

Five bytes, of which only the first has bit 7 set: strength and flags, pleth, bar graph and flags,
pulse rate, SpO2.
"""

from collections.abc import Mapping

from gateway.model._metrics import Module
from gateway.model._reports import Facts, Report, Trace, Value
from gateway.protocols._base import Protocol, Scene
from gateway.protocols._pulse import Pulse
from gateway.protocols.oximeters._repeating import Display, Framing, RepeatingDecoder, agreed

_PACKET_BYTES = 5
_MASK = bytes.fromhex("30 00 70 7F 7F")
_SYNC, _BEEP, _RATE_HIGH = 0x80, 0x40, 0x40
_MAX_STRENGTH, _NO_STRENGTH, _SIMULATED_STRENGTH = 8, 15, 5
_NO_RATE, _NO_SPO2 = 255, 127

# Bytes 0 and 2 as one word. Contec calls the first flag "searched too long" and the second "probe
# error"; in its nine-byte protocol that one is what a real unit sets with the finger out.
_DROPPING_OR_UNPLUGGED, _SEARCHING = 0x2000, 0x0020
_FLAGS = {0x1000: "no_signal", 0x0010: "sensor_off", _SEARCHING: "pulse_search"}
_BCI_FLAGS = _FLAGS | {_DROPPING_OR_UNPLUGGED: "sensor_disconnected"}

_BCI_PLETH = [count if 1 <= count <= 100 else None for count in range(128)]
_SOFTWARE_VERSION = 0xFF
_MAX_VERSION_BYTES = 32


def _strength(packet: bytes) -> int | None:
    strength = packet[0] & 0x0F
    return strength if strength <= _MAX_STRENGTH else None


def _display(packet: bytes, flags: Mapping[int, str], *extras: str) -> Display:
    word = packet[0] << 8 | packet[2]
    rate = (packet[2] & _RATE_HIGH) << 1 | packet[3]
    return Display.of(packet[4], rate, {name for bit, name in flags.items() if word & bit}, *extras)


class _FiveByteDecoder(RepeatingDecoder):
    def lesser_values(self, before: bytes, packet: bytes) -> list[Value]:
        return [Value("pulse_amplitude", agreed(_strength(before), _strength(packet)))]


class ContecDecoder(_FiveByteDecoder):
    trace = Trace("pleth", 60, low=0, high=127, normalized=True)
    framing = Framing(60, _MASK, live=rb"[\x80-\xff][\x00-\x7f]{4}", start=rb"[\x80-\xff]")

    def display(self, packet: bytes) -> Display:
        dropping = packet[0] << 8 & _DROPPING_OR_UNPLUGGED
        return _display(packet, _FLAGS, *(["spo2_dropping"] if dropping else []))

    def pleth(self, packets: bytes) -> tuple[int | None, ...]:
        return tuple(packets[1::_PACKET_BYTES])


class BciDecoder(_FiveByteDecoder):
    trace = Trace("pleth", 100, low=1, high=100, normalized=True)
    # A version reply is the command, FF or FE, and four characters, as often as it takes.
    framing = Framing(
        100,
        _MASK,
        live=rb"[\x80-\xfd][\x00-\x7f]{4}",
        other=rb"[\xfe\xff][\x00-\x7f]{4}",
        start=rb"[\x80-\xff]",
    )

    def __init__(self) -> None:
        super().__init__()
        self._version = b""

    def display(self, packet: bytes) -> Display:
        return _display(packet, _BCI_FLAGS)

    def pleth(self, packets: bytes) -> tuple[int | None, ...]:
        return tuple([_BCI_PLETH[count] for count in packets[1::_PACKET_BYTES]])

    def report_skipped(self) -> list[Report]:
        self._version = b""  # a part of it may be what was lost
        return super().report_skipped()

    def other(self, packet: bytes) -> list[Report]:
        if packet[0] != _SOFTWARE_VERSION:
            return []
        text, end, _ = (self._version + packet[1:]).partition(b"\0")
        is_version = text.startswith(b"V") and text.decode().isprintable()
        self._version = text if is_version and not end and len(text) < _MAX_VERSION_BYTES else b""
        return [Facts({("software_version", None): text.decode()})] if is_version and end else []


class FiveByteEncoder:
    """A second's packets a call."""

    def __init__(self, rate_hz: int, flags: Mapping[int, str]) -> None:
        self._rate_hz = rate_hz
        self._flags = flags
        self._pulse = Pulse(rate_hz)

    def __call__(self, scene: Scene) -> bytes:
        # Searching is the only doubt that the wire can express.
        first, third = divmod(scene.mask(self._flags) | scene.mask({_SEARCHING: "motion"}), 256)
        rate, spo2 = scene.whole("pulse_rate", _NO_RATE), scene.whole("spo2", _NO_SPO2)
        first |= _SYNC | (_NO_STRENGTH if rate == _NO_RATE else _SIMULATED_STRENGTH)
        third |= _RATE_HIGH if rate > 127 else 0
        packets = bytearray()
        for _ in range(self._rate_hz):
            pleth = round(50 + 45 * self._pulse.sample(scene.values.get("pulse_rate")))
            beep = _BEEP if self._pulse.beat else 0
            packets += bytes((first | beep, pleth, third | 1 + pleth // 8, rate & 0x7F, spo2))
        return bytes(packets)


def _protocol(decoder: type[_FiveByteDecoder], flags: Mapping[int, str]) -> Protocol:
    return Protocol(
        (Module.OXIMETER,),
        decoder,
        lambda: FiveByteEncoder(decoder.framing.rate_hz, flags),
        gives=(
            *("spo2", "pulse_rate", "pulse_amplitude", "pleth"),
            *("signal_inadequate", "technical_alarms"),
        ),
    )


CONTEC = _protocol(ContecDecoder, _FLAGS | {_DROPPING_OR_UNPLUGGED: "spo2_low"})
BCI = _protocol(BciDecoder, _BCI_FLAGS)
