"""What a stretch of a device's bytes gave, with a sample for telling why if that was little."""

from gateway.diagnosis._fits import is_loss
from gateway.diagnosis._sample import Sample
from gateway.model._reports import Facts, Frame, Report, Samples


class Harvest:
    def __init__(self, sample_bytes: int = 16384) -> None:
        self.sample = Sample(sample_bytes)
        self.received = self.lost = 0
        self.understood = False  # anything at all, be it only a record that is not read
        self.useful = False

    @property
    def is_mostly_lost(self) -> bool:
        return self.lost * 2 > self.received

    def heard(self, data: bytes, characteristic: str | None, paused: bool = False) -> None:
        self.received += len(data)
        self.sample.add(data, characteristic, paused)

    def decoded(self, report: Report) -> None:
        if isinstance(report, (Frame, Samples, Facts)):
            self.useful = self.understood = True
        elif is_loss(report):
            self.lost += report.size
        else:
            self.understood = True
