"""Notices that a running device is silent or gives bytes that do not decode, and says why."""

import math
from collections.abc import Iterator
from itertools import islice

from gateway.config._addresses import FileAddress
from gateway.config._devices import Device
from gateway.config._profiles import Profile, Profiles
from gateway.diagnosis._catalogue import each_readable, line_of, with_own
from gateway.diagnosis._findings import Verdict, diagnose, silence
from gateway.diagnosis._fits import Catalogue, lost_bytes, protocol_of
from gateway.diagnosis._harvest import Harvest
from gateway.model._metrics import Module

_WINDOW_S = 10.0
_SILENT_S = 10.0  # no less than a window, so that one is judged first
_SILENT_PERIODS = 3
_SAMPLE_BYTES = 2048
_GLITCH_BYTES = 8  # as a device gives when it is switched on
_SAY_EVERY_S = 60.0
_SURVEY_EVERY_S = 1.0
_PATIENCE_S = 5.0
_PREPARE_S = 8.0
_LOADS_PER_TICK = 2
_UNDECODED = "bytes arrive but none decode"


class Surveyor:
    """Trying every profile takes milliseconds, so all of a gateway's devices take turns at it."""

    def __init__(self, profiles: Profiles | None = None) -> None:
        self._unloaded = _lazily(profiles)
        self._catalogue: dict[str, Profile] = {}
        self._last_s = self._prepared_s = -math.inf

    def prepare(self, now_s: float) -> None:
        """A few profiles at each tick: loading them all at once would hold up every bed."""
        if now_s != self._prepared_s:
            self._prepared_s = now_s
            self._catalogue.update(islice(self._unloaded, _LOADS_PER_TICK))

    def take_turn(self, now_s: float, is_first: bool) -> Catalogue | None:
        """A device that has had a turn waits longer, so that it starves no other."""
        if abs(now_s - self._last_s) < _SURVEY_EVERY_S * (1 if is_first else 2):
            return None
        self._last_s = now_s
        self._catalogue.update(self._unloaded)
        return self._catalogue


def _lazily(profiles: Profiles | None) -> Iterator[tuple[str, Profile]]:
    yield from each_readable(profiles or Profiles())


class Watch:
    def __init__(self, device: Device, surveyor: Surveyor) -> None:
        self._device = device
        self._surveyor = surveyor
        spec = device.spec
        may_rest = spec.intermittent or spec.source.modules == (Module.NIBP,)
        streams = not (may_rest or isinstance(device.link, FileAddress))
        period_s = spec.period_s if streams else None
        self._silent_after_s = max(_SILENT_S, _SILENT_PERIODS * period_s) if period_s else math.inf
        self._heard_s = math.inf  # also while the link is down, and once silence has been told
        self._said_s = -math.inf
        self._cause: str | None = None
        self.is_doubtful = True  # as of the last call of `trouble`
        self._open_window()

    def connected(self, now_s: float) -> None:
        self._heard_s = now_s

    def disconnected(self) -> None:
        self._heard_s = math.inf

    def heard(self, data: bytes, characteristic: str | None, paused: bool, now_s: float) -> None:
        if not self.window.received:
            self._closes_s = now_s + _WINDOW_S
        self._heard_s = now_s
        self.window.heard(data, characteristic, paused)

    def trouble(self, now_s: float) -> str | None:
        """At most one message a minute."""
        self.is_doubtful = bool(self.window.lost) or not self.window.understood
        if now_s >= (self._closes_s - _PREPARE_S if self.is_doubtful else self._closes_s):
            message = self._judge_window(now_s)
        elif now_s - self._heard_s > self._silent_after_s and self._may_speak(now_s):
            silent_s, self._heard_s = now_s - self._heard_s, math.inf
            message = silence(silent_s, self._device.profile, not self._device.listen_only).message
        else:
            return None
        if not message or not self._may_speak(now_s):
            return None
        self._said_s = now_s
        return message

    def _may_speak(self, now_s: float) -> bool:
        return now_s - self._said_s >= _SAY_EVERY_S

    def _open_window(self) -> None:
        self.window = Harvest(_SAMPLE_BYTES)
        self._closes_s = math.inf
        self._awaits_turn = False

    def _judge_window(self, now_s: float) -> str | None:
        window = self.window
        suspect = window.is_mostly_lost or not window.understood
        if suspect:
            self._surveyor.prepare(now_s)
        if now_s < self._closes_s:
            return None
        if not (suspect and (self._awaits_turn or self._has_lost_bytes())):
            self._cause = None
        elif not self._cause or self._may_speak(now_s):
            if others := self._surveyor.take_turn(now_s, is_first=not self._cause):
                self._cause = self._diagnose(others)
            elif not self._cause:
                return self._await_turn(now_s)
        self._open_window()
        return self._cause

    def _has_lost_bytes(self) -> bool:
        """A module's short answers to the host that drives it give no report, and are no loss.

        Some decoders own up to a loss only at their next good frame, or when flushed.
        """
        window = self.window
        lost = window.lost or sum(map(lost_bytes, window.sample.through(self._device.decoder())))
        return lost > _GLITCH_BYTES

    def _await_turn(self, now_s: float) -> str | None:
        self._awaits_turn = True
        if now_s < self._closes_s + _PATIENCE_S:
            return None
        self._open_window()
        protocol = protocol_of(self._device.spec.source.profile, self._device.profile)
        return f"{_UNDECODED} as {protocol}; the cause will follow"

    def _diagnose(self, others: Catalogue) -> str | None:
        device, name = self._device, self._device.spec.source.profile
        catalogue = with_own(device, others)
        try:
            finding = diagnose(self.window.sample, catalogue, name, line_of(device.link))
        except Exception as error:  # another package's decoder must not stop the gateway
            return f"{_UNDECODED}, and finding the cause failed with {type(error).__name__}"
        return None if finding.verdict is Verdict.FOUND else finding.message
