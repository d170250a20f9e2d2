"""Listens to a link, with one line setting after another, until it knows what is there."""

import asyncio
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from gateway.config._addresses import RemotePort, SerialAddress
from gateway.config._devices import Device
from gateway.config._profiles import Line, Profile
from gateway.diagnosis._catalogue import line_of
from gateway.diagnosis._findings import Finding, Verdict, diagnose, silence
from gateway.diagnosis._fits import CLEAN_SHARE, Catalogue, Fit, all_fits, best_of
from gateway.diagnosis._openings import not_opened
from gateway.diagnosis._plans import lines_to_try, reordered, start_commands, starters
from gateway.diagnosis._sample import Sample, is_printable, is_stretched
from gateway.diagnosis._tap import Tap, tapped
from gateway.model._metrics import METRICS
from gateway.model._reports import Send

STREAMING_S = 6.0  # longer than the period of any streaming device

_LOOK_EVERY_S = 0.05
_SILENT_LINES = 3  # in a row, after which the device has stopped
_OPEN_WITHIN_S = 12.0  # a terminal server gets time to connect, and then to set the line
_HOPELESS_BYTES = 1024  # two of the longest frames
_STRETCHED_BYTES = 48
_TOO_FEW_BYTES = 4  # a glitch, as from plugging in


@dataclass(frozen=True, slots=True)
class Patience:
    first_byte_s: float
    next_byte_s: float = STREAMING_S  # with each further line setting
    garbled_s: float = 1.3  # time for a whole frame, had it begun in the middle of one
    promising_s: float = 7.0  # for the several frames that it takes without a checksum
    answer_s: float = 1.0


@dataclass(frozen=True, slots=True)
class _Attempt:
    finding: Finding
    sample: Sample

    @property
    def is_recognised(self) -> bool:
        return bool(self.finding.fits)

    @property
    def heard(self) -> bool:
        return self.finding.verdict is not Verdict.SILENCE


class _NotOpened(Exception):
    pass


def _is_sure(best: Sequence[Fit]) -> bool:
    """With values to show, if the device has any to give without being answered."""
    return any(
        each.share >= CLEAN_SHARE
        and (each.frames or each.system_id or METRICS.keys().isdisjoint(each.profile.wire.gives))
        for each in best
    )


class Search:
    def __init__(
        self,
        device: Device,
        catalogue: Catalogue,
        expected: str | None,
        patience: Patience,
        progress: Callable[[str], None],
    ) -> None:
        self._device = device
        self._catalogue = catalogue
        self._expected = expected
        self._patience = patience
        self._progress = progress
        self._clock = asyncio.get_running_loop().time
        self._line = line_of(device.link)

    async def run(self, may_start: Sequence[Profile] = ()) -> Finding:
        """Transmits only the start commands of `may_start`, and only if listening finds nothing."""
        try:
            async with tapped(self._device) as tap:
                attempt = await self._listen(tap, self._line, self._patience.first_byte_s)
                if not self._line and not attempt.is_recognised:
                    for profile in starters(may_start):
                        if answer := await self._ask(tap, None, profile):
                            return answer
        except _NotOpened as error:
            return not_opened(str(error))
        if not self._line:
            return attempt.finding
        if attempt.heard and not attempt.is_recognised:
            attempt = await self._walk(self._line, attempt)
        if not attempt.is_recognised:
            for profile in starters(may_start):
                line = self._line if self._expected else profile.line
                async with tapped(self._at(line)) as tap:
                    if answer := await self._ask(tap, line, profile):
                        return answer
        return attempt.finding

    def _at(self, line: Line) -> Device:
        assert isinstance(self._device.link, SerialAddress | RemotePort)
        return replace(self._device, link=replace(self._device.link, line=line))

    async def _walk(self, line: Line, first: _Attempt) -> _Attempt:
        untried = lines_to_try(line, self._catalogue.values())[1:]
        attempts, attempt = [first], first
        while attempt.finding.verdict is not Verdict.ANOTHER_PROTOCOL and not attempt.is_recognised:
            if attempt.finding.verdict is Verdict.BAD_CHECKSUMS and self._is_usual(attempt, line):
                break
            untried = reordered(untried, line, attempt.sample.data)
            if not untried or not any(each.heard for each in attempts[-_SILENT_LINES:]):
                return self._best_guess(attempts)
            line = untried.pop(0)
            async with tapped(self._at(line)) as tap:
                attempt = await self._listen(tap, line, self._patience.next_byte_s, reopened=True)
            attempts.append(attempt)
        return _Attempt(replace(attempt.finding, line=line), attempt.sample)

    def _is_usual(self, attempt: _Attempt, line: Line) -> bool:
        """A rate that is nearly right also leaves frames that fail their check."""
        return any(each.profile.line.baud == line.baud for each in attempt.finding.suspects)

    def _best_guess(self, attempts: list[_Attempt]) -> _Attempt:
        for attempt in attempts:
            if attempt.finding.verdict is Verdict.BAD_CHECKSUMS:
                return attempt
        first = attempts[0]
        if not any(each.heard for each in attempts[-_SILENT_LINES:]):
            note = (
                "The device fell silent before the other line settings had been tried. If it sends "
                "only after a measurement, probe once for each rate, with ?baud=2400 and so on."
            )
            return _Attempt(replace(first.finding, notes=[note]), first.sample)
        message = (
            f"another protocol, or only noise: bytes arrive, but no profile decodes them with any "
            f"of {len(attempts)} line settings; check the device's output format, and that its "
            "levels suit the adapter (RS-232 or TTL). An unusual baud rate can be given as ?baud=N"
        )
        return _Attempt(Finding(Verdict.ANOTHER_PROTOCOL, message), first.sample)

    async def _ask(self, tap: Tap, line: Line | None, profile: Profile) -> Finding | None:
        wait_s, commands = self._patience.answer_s, start_commands(profile)
        self._progress(f"sending the start command of {profile.protocol}")
        tap.start_afresh()
        attempt = await self._listen(tap, line, wait_s, reopened=True, commands=commands)
        return replace(attempt.finding, asked=True) if attempt.is_recognised else None

    async def _listen(
        self,
        tap: Tap,
        line: Line | None,
        wait_s: float,
        reopened: bool = False,
        commands: Sequence[Send] = (),
    ) -> _Attempt:
        if not commands:
            self._progress(f"listening at {line.label}" if line else "listening")
        await self._wait_until_up(tap, wait_s, reopened)
        if tap.was_up:
            tap.send(commands)
            await self._gather(tap, wait_s)
        sample = tap.sample
        if sample.size >= _TOO_FEW_BYTES:
            return _Attempt(diagnose(sample, self._catalogue, self._expected, line), sample)
        profile = self._catalogue[self._expected] if self._expected else None
        finding = silence(wait_s, profile, asked=not self._device.listen_only)
        if not tap.is_up:
            finding = replace(finding, notes=[f"Link: {tap.down_reason or 'nothing connected'}."])
        return _Attempt(finding, sample)

    async def _wait_until_up(self, tap: Tap, wait_s: float, reopened: bool) -> None:
        """A terminal server may need a moment before it takes the next connection."""
        link = self._device.link
        calls_us = not self._line and getattr(link, "scheme", None) != "tcp"
        until_s = self._clock() + (wait_s if calls_us or reopened else _OPEN_WITHIN_S)
        while not tap.was_up and self._clock() < until_s:
            if tap.failure and not reopened:
                raise _NotOpened(tap.failure)
            await asyncio.sleep(_LOOK_EVERY_S)

    async def _gather(self, tap: Tap, wait_s: float) -> None:
        sample, patience = tap.sample, self._patience
        until_s, began_s, judged = self._clock() + wait_s, None, 0
        while self._clock() < until_s and not sample.is_full:
            await asyncio.sleep(_LOOK_EVERY_S)
            if sample.size == judged or sample.size < _TOO_FEW_BYTES:
                continue
            began_s, judged = began_s or self._clock(), sample.size
            fits, data = all_fits(sample, self._catalogue), sample.data
            if _is_sure(best_of(fits)):
                return
            if (
                is_printable(data)
                or sample.characteristics
                or any(each.is_promising for each in fits)
            ):
                until_s = began_s + patience.promising_s
            elif judged >= (_STRETCHED_BYTES if is_stretched(data) else _HOPELESS_BYTES):
                return
            else:
                until_s = began_s + patience.garbled_s
