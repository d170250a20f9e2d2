"""The decoder: a manager once a link is up, and until then the reader of a capture."""

from collections.abc import Iterable

from gateway.model._metrics import BLOOD_PRESSURES, Module
from gateway.model._reports import Discarded, Report
from gateway.protocols._base import Decoder, Protocol
from gateway.protocols.ieee11073._agent import Agent
from gateway.protocols.ieee11073._association import INTRODUCTION
from gateway.protocols.ieee11073._capture import Capture
from gateway.protocols.ieee11073._framing import Framer
from gateway.protocols.ieee11073._manager import Manager
from gateway.protocols.ieee11073._mds import FACT_NAMES


class ApduDecoder(Decoder):
    def __init__(self, blood_pressure: bool = False) -> None:
        """The option only chooses what is simulated: a real device says what it is."""
        self._framer = Framer(lossless=False)
        self._reader: Capture | Manager = Capture()

    def start(self) -> list[Report]:
        self._framer, self._reader = Framer(lossless=True), Manager()
        return []

    def feed(self, data: bytes) -> list[Report]:
        return self._read(self._framer.feed(data))

    def pause(self) -> list[Report]:
        return self._read(self._framer.feed(b"", may_wait=False)) + self._reader.pause()

    def flush(self) -> list[Report]:
        reports = self._read(self._framer.feed(b"", may_wait=False))
        return [*reports, *self._framer.flush(), *self._reader.flush()]

    def tick(self, now_s: float) -> list[Report]:
        return self._reader.tick(now_s)

    def _read(self, pieces: Iterable[bytes | Discarded | None]) -> list[Report]:
        reports: list[Report] = []
        for piece in pieces:
            if isinstance(piece, bytes):
                reports += self._reader.receive(piece)
            else:
                reports += [piece] if piece else self._reader.framing_lost()
        return reports


PROTOCOL = Protocol(
    (Module.OXIMETER, Module.NIBP),
    ApduDecoder,
    Agent,
    gives=(
        *("spo2", "pulse_rate", "perfusion_index", "pulse_amplitude", "signal_quality", "pleth"),
        *BLOOD_PRESSURES,
        *FACT_NAMES,
        *("signal_inadequate", "technical_alarms"),
    ),
    needs_host=True,
    options=("blood_pressure",),
    introduction=INTRODUCTION,
)
