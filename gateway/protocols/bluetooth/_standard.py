"""The services that any Bluetooth LE device may have beside its own."""

from gateway.model._reports import Report
from gateway.protocols._base import Decoder

#: Read on connecting, where the device has them: Device Information, battery, then its clock.
STANDARD_READS = ("2a29", "2a24", "2a25", "2a26", "2a27", "2a28", "2a23", "2bff", "2a19", "2a2b")
STANDARD_NOTIFICATIONS = ("2a19", "2a2b")


class WithStandardServices(Decoder):
    def __init__(self, inner: Decoder) -> None:
        self._inner = inner

    def notify(self, characteristic: str, value: bytes) -> list[Report]:
        return self._inner.notify(characteristic, value)

    def feed(self, data: bytes) -> list[Report]:
        return self._inner.feed(data)

    def flush(self) -> list[Report]:
        return self._inner.flush()

    def pause(self) -> list[Report]:
        return self._inner.pause()

    def start(self) -> list[Report]:
        return self._inner.start()

    def tick(self, now_s: float) -> list[Report]:
        return self._inner.tick(now_s)
