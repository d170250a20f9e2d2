"""Notices that a running device is silent or gives bytes that do not decode, and says why."""

import logging
import math
from collections.abc import Iterator
from itertools import islice

from gateway.config._addresses import FileAddress
from gateway.config._devices import Device
from gateway.config._profiles import Profile, Profiles
from gateway.diagnosis._catalogue import each_readable, line_of, with_own
from gateway.diagnosis._findings import Verdict, diagnose, silence
from gateway.diagnosis._fits import Catalogue, lost_bytes
from gateway.diagnosis._harvest import Harvest
from gateway.model._metrics import Module
from gateway.model._reports import Report

_WINDOW_S = 10.0
_SILENT_S = 10.0
_SILENT_PERIODS = 3
_SAMPLE_BYTES = 2048
_GLITCH_BYTES = 8  # as a device gives when it is switched on
_SAY_EVERY_S = 60.0
_SURVEY_EVERY_S = 1.0
_PATIENCE_S = 5.0
_PREPARE_S = 8.0
_LOADS_PER_TICK = 2

log = logging.getLogger(__name__)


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
        self._surveyed: str | None = None
        self._open_window()

    def connected(self, now_s: float) -> None:
        self._heard_s = now_s

    def disconnected(self) -> None:
        self._heard_s = math.inf

    def heard(self, data: bytes, characteristic: str | None, paused: bool, now_s: float) -> None:
        if not self._window.received:
            self._closes_s = now_s + _WINDOW_S
        self._heard_s = now_s
        self._window.heard(data, characteristic, paused)

    def decoded(self, report: Report) -> None:
        self._window.decoded(report)

    def trouble(self, now_s: float) -> str | None:
        """At most one message a minute."""
        if now_s >= self._closes_s - _PREPARE_S and self._is_suspect():
            self._surveyor.prepare(now_s)
        message = None
        may_speak = now_s - self._said_s >= _SAY_EVERY_S
        if now_s >= self._closes_s:
            if not self._is_suspect():
                self._surveyed = None
            elif may_speak:
                catalogue = self._surveyor.take_turn(now_s, not self._surveyed)
                if not (catalogue or self._surveyed) and now_s < self._closes_s + _PATIENCE_S:
                    return None
                message = self._explain(catalogue)
            self._open_window()
        elif may_speak and (silent_s := now_s - self._heard_s) > self._silent_after_s:
            self._heard_s = math.inf
            message = silence(silent_s, self._device.profile, not self._device.listen_only).message
        if message:
            self._said_s = now_s
        return message

    def _open_window(self) -> None:
        self._window = Harvest(_SAMPLE_BYTES)
        self._closes_s = math.inf

    def _is_suspect(self) -> bool:
        window = self._window
        return window.received > _GLITCH_BYTES and (window.is_mostly_lost or not window.understood)

    def _explain(self, catalogue: Catalogue | None) -> str | None:
        try:
            return self._diagnose(catalogue)
        except Exception as error:  # another package's decoder must not stop the gateway
            log.error("%s: no diagnosis: %s", self._device.id, type(error).__name__)
            return "bytes arrive but none decode; try `vitalgate probe`"

    def _diagnose(self, others: Catalogue | None) -> str | None:
        if self._surveyed and not others:
            return self._surveyed
        device, name = self._device, self._device.spec.source.profile
        sample = self._window.sample
        # Some decoders own up to a loss only at their next good frame, or when flushed.
        lost = self._window.lost or sum(map(lost_bytes, sample.through(device.decoder())))
        if lost <= _GLITCH_BYTES:
            return None  # such as a module's short answers to the host that drives it
        if not others:
            protocol = device.profile.protocol
            return f"bytes arrive but none decode as {protocol}; the cause will follow"
        finding = diagnose(sample, with_own(device, others), name, line_of(device.link))
        self._surveyed = None if finding.verdict is Verdict.FOUND else finding.message
        return self._surveyed
