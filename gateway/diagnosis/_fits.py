"""Which profiles a sample could have come from.

Every decoder is tried. The less its framing proves, the more of the sample it must account for.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

from gateway.config._profiles import Profile
from gateway.diagnosis._sample import Sample, is_printable
from gateway.model._facts import FactValue
from gateway.model._metrics import METRICS
from gateway.model._reports import Damage, Discarded, Facts, Frame, Report, Samples

Catalogue = Mapping[str, Profile]

CLEAN_SHARE = 0.9

_TIE = 0.1  # in share


@dataclass(frozen=True, slots=True)
class _Proof:
    """What it takes to believe one kind of framing."""

    share: float
    size: int
    records: int


_CHECKSUMMED = _Proof(share=0.3, size=8, records=1)
_LONG_LINE = _Proof(share=0.5, size=100, records=1)
_LINES = _Proof(share=0.5, size=30, records=2)
_SYNC_BITS = _Proof(share=0.75, size=16, records=3)


@dataclass(frozen=True, slots=True)
class Fit:
    name: str
    profile: Profile
    reports: list[Report]
    size: int  # of what was understood
    share: float  # of the sample, leaving out the cut frames at its ends
    system_id: str | None = None  # of a device that opened by naming itself

    @property
    def frames(self) -> list[Frame]:
        return [report for report in self.reports if isinstance(report, Frame)]

    @property
    def facts(self) -> dict[str, FactValue]:
        stating = (each.facts for each in self.reports if isinstance(each, Frame | Facts))
        return {name: value for facts in stating for (name, _), value in facts.items() if value}

    @property
    def fails_checksums(self) -> bool:
        return any(
            isinstance(report, Discarded) and report.reason is Damage.BAD_CHECKSUM
            for report in self.reports
        )

    @property
    def records(self) -> int:
        samples = sum(len(each.counts) for each in self.reports if isinstance(each, Samples))
        return samples + sum(_is_record(r) for r in self.reports if not isinstance(r, Samples))

    @property
    def is_promising(self) -> bool:
        """More bytes may make it convincing."""
        return self.is_convincing or (self.share >= _SYNC_BITS.share and self._is_plausible())

    @property
    def is_convincing(self) -> bool:
        if self.system_id:
            return True
        wire, records = self.profile.wire, self.records
        proofs = (
            [_CHECKSUMMED]
            if wire.checksummed
            else [_LONG_LINE, _LINES]
            if wire.text
            else [_SYNC_BITS]
        )
        proven = any(
            self.share >= proof.share and self.size >= proof.size and records >= proof.records
            for proof in proofs
        )
        return proven and (wire.checksummed or self._is_plausible())

    def _is_plausible(self) -> bool:
        possible = [
            METRICS[value.metric].possible[0] <= value.number <= METRICS[value.metric].possible[1]
            for frame in self.frames
            for value in frame.values
            if value.number is not None
        ]
        return sum(possible) >= CLEAN_SHARE * len(possible)


def _is_record(report: Report) -> bool:
    if isinstance(report, Discarded):
        return report.reason is Damage.HISTORY
    return isinstance(report, Frame | Samples)


def lost_bytes(report: Report) -> int:
    """What a decoder knows and chooses not to read is no sign of trouble on the line."""
    if isinstance(report, Discarded) and report.reason not in (Damage.HISTORY, Damage.UNSUPPORTED):
        return report.size
    return 0


def fit(name: str, profile: Profile, sample: Sample) -> Fit:
    data = sample.data
    if profile.wire.text and not is_printable(data):
        return Fit(name, profile, [], 0, 0.0)
    reports = sample.through(profile.decoder({}))
    places = [at for at, report in enumerate(reports) if _is_record(report)]
    size = max(0, sample.size - sum(map(lost_bytes, reports))) if places else 0
    share = 0.0
    if size:
        ends = (reports[: places[0]], reports[places[-1] :])
        cut = sum(min(sum(map(lost_bytes, end)), size / len(places)) for end in ends)
        share = size / (sample.size - cut)
    system_id = None
    if introduction := profile.wire.introduction:
        with suppress(ValueError):
            system_id = introduction.system_id(data)
    return Fit(name, profile, reports, size, 1.0 if system_id and not size else share, system_id)


def all_fits(sample: Sample, catalogue: Catalogue) -> list[Fit]:
    named = sample.characteristics
    return [
        fit(name, profile, sample)
        for name, profile in catalogue.items()
        if not named or (profile.bluetooth and named.intersection(profile.bluetooth.notify))
    ]


def best_of(fits: list[Fit]) -> list[Fit]:
    """All that the bytes cannot tell apart."""
    best = [each for each in fits if each.is_convincing]
    top = max((each.share for each in best), default=0.0)
    best = [each for each in best if each.share >= top - _TIE]
    return [each for each in best if each.profile.wire.checksummed] or best
