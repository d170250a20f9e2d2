"""Which profiles a sample could have come from.

Every decoder is tried. The less its framing proves, the more of the sample it must account for.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeGuard

from gateway.config._profiles import Profile
from gateway.diagnosis._sample import Sample, is_printable
from gateway.model._facts import FactValue
from gateway.model._metrics import BLOOD_PRESSURES, METRICS
from gateway.model._reports import Damage, Discarded, Facts, Frame, Report, Samples

Catalogue = Mapping[str, Profile]

CLEAN_SHARE = 0.9
USABLE_SHARE = 0.5

_KNOWN = (Damage.HISTORY, Damage.UNSUPPORTED)
_TIE = 0.1  # in share
# A reader of key=value lines may pick a lesser value out of another device's.
_VITAL = ("spo2", "rso2", *BLOOD_PRESSURES)


@dataclass(frozen=True, slots=True)
class _Proof:
    """What it takes to believe one kind of framing."""

    share: float
    size: int
    records: int
    record_size: int = 0


_CHECKSUMMED = _Proof(share=0.3, size=8, records=1)
_LONG_LINES = _Proof(share=0.5, size=40, records=1, record_size=24)
_SHORT_LINES = _Proof(share=0.85, size=30, records=3)
_SYNC_BITS = _Proof(share=0.85, size=16, records=4)


@dataclass(frozen=True, slots=True)
class Fit:
    name: str
    profile: Profile
    reports: list[Report]
    size: int  # of what was understood
    share: float  # of the sample, leaving out the cut frames at its ends
    system_id: str | None = None  # of a device that opened by naming itself
    notified: bool = False  # on its own Bluetooth characteristics, which proves as much as a sum

    @property
    def protocol(self) -> str:
        return protocol_of(self.name, self.profile)

    @property
    def frames(self) -> list[Frame]:
        return [report for report in self.reports if isinstance(report, Frame)]

    @property
    def facts(self) -> dict[str, FactValue]:
        stating = (each.facts for each in self.reports if isinstance(each, Frame | Facts))
        return {name: value for facts in stating for (name, _), value in facts.items() if value}

    @property
    def failed_checksums(self) -> list[Discarded]:
        discarded = (report for report in self.reports if isinstance(report, Discarded))
        return [each for each in discarded if each.reason is Damage.BAD_CHECKSUM]

    @property
    def records(self) -> int:
        samples = sum(len(each.counts) for each in self.reports if isinstance(each, Samples))
        return samples + sum(_is_record(r) for r in self.reports if not isinstance(r, Samples))

    @property
    def is_only_history(self) -> bool:
        return bool(self.reports) and all(isinstance(each, Discarded) for each in self.reports)

    @property
    def is_promising(self) -> bool:
        """More bytes may make it convincing."""
        return self.is_convincing or (self.share >= _SYNC_BITS.share and self._is_possible())

    @property
    def is_partial(self) -> bool:
        """Too damaged to name a device by, though enough to bear out a profile that was given."""
        enough = self.share >= USABLE_SHARE and self.records >= _SYNC_BITS.records
        return enough and self._is_possible() and self._is_lifelike()

    @property
    def is_convincing(self) -> bool:
        if self.system_id or (self.notified and self.share >= USABLE_SHARE):
            return True
        wire, records = self.profile.wire, self.records
        unchecked = (_LONG_LINES, _SHORT_LINES) if wire.text else (_SYNC_BITS,)
        proven = any(
            self.share >= proof.share
            and records >= proof.records
            and self.size >= max(proof.size, proof.record_size * records)
            for proof in ((_CHECKSUMMED,) if wire.checksummed else unchecked)
        )
        return proven and (wire.checksummed or (self._is_possible() and self._is_lifelike()))

    @property
    def numbers(self) -> list[tuple[str, float]]:
        values = (value for frame in self.frames for value in frame.values)
        return [(value.metric, value.number) for value in values if value.number is not None]

    def _is_possible(self) -> bool:
        shown = self.profile.displayed
        ranges = [(n, *(shown.get(name) or METRICS[name].possible)) for name, n in self.numbers]
        return sum(low <= n <= high for n, low, high in ranges) >= CLEAN_SHARE * len(ranges)

    def _is_lifelike(self) -> bool:
        """Hum repeats a few bytes, which may pass for packets. But a pulse has a wave."""
        counts = {n for each in self.reports if isinstance(each, Samples) for n in each.counts}
        if self.profile.wire.text or not counts:
            return True
        has_pulse = any(metric == "pulse_rate" for metric, _ in self.numbers)
        return bool(self.frames) and (len(counts) > 2 or not has_pulse)


def protocol_of(name: str, profile: Profile) -> str:
    """Each text layout is a protocol of its own."""
    return name if profile.text else profile.protocol


def _is_record(report: Report) -> bool:
    if isinstance(report, Discarded):
        return report.reason is Damage.HISTORY
    return isinstance(report, Frame | Samples)


def is_loss(report: Report) -> TypeGuard[Discarded]:
    """What a decoder knows and chooses not to read is no sign of trouble on the line."""
    return isinstance(report, Discarded) and report.reason not in _KNOWN


def lost_bytes(report: Report) -> int:
    return report.size if is_loss(report) else 0


def fit(name: str, profile: Profile, sample: Sample) -> Fit:
    data = sample.data
    if profile.wire.text and not (sample.characteristics or is_printable(data)):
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
    share = 1.0 if system_id and not size else share
    return Fit(name, profile, reports, size, share, system_id, bool(sample.characteristics))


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
    if any(each.numbers for each in best):  # another device's lines may pass for a history dump
        best = [each for each in best if not each.is_only_history]
    top = max((each.share for each in best), default=0.0)
    best = [each for each in best if each.share >= top - _TIE]
    best = [each for each in best if each.profile.wire.checksummed] or best
    return [each for each in best if any(m in _VITAL for m, _ in each.numbers)] or best
