"""Runs another package's decoder so that its faults stop no bed."""

import traceback
from collections.abc import Callable, Iterator

from gateway.model._reports import (
    Damage,
    Discarded,
    Report,
)
from gateway.protocols._base import Decoder, Protocol
from gateway.protocols._plugin_checks import ReportChecker, Unfit


class Guarded(Decoder):
    def __init__(self, name: str, protocol: Protocol, /, **options: bool) -> None:
        self._name = name
        self._protocol = protocol
        self._checker = ReportChecker(protocol)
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
            return [self._damage(str(error) if isinstance(error, Unfit) else fault, size)]

    def _damage(self, fault: str, size: int) -> Discarded:
        return Discarded(Damage.MALFORMED, size, f'the plug-in "{self._name}" {fault}')

    def _checked(self, reports: list[Report], size: int) -> Iterator[Report]:
        if not isinstance(reports, list):
            raise Unfit("did not return a list")
        for report in reports:
            try:
                self._checker.check(report)
            except Unfit as fault:
                report, size = self._damage(f"gave a wrong report: {fault}", size), 0
            yield report
