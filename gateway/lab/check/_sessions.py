"""Listening as it happens, to a device's link or on a port, with or without an operator."""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

from gateway.config._addresses import Endpoint
from gateway.config._profiles import Profiles
from gateway.lab._live import LiveLink, Running, ask, tell
from gateway.lab.check._evidence import Action, Evidence
from gateway.lab.check._guide import guide
from gateway.lab.check._receiver import Receiver
from gateway.lab.check._wire import Wire
from gateway.lab.report._parts import Input
from gateway.lab.report._words import Language, Phrase, spoken
from gateway.service import _clock

_LINK_DURATION_S = 60.0
_POLL_S = 0.05

_READING = Phrase(
    "Reading {link} for {span:g} s; Ctrl-C ends it sooner.",
    "正在读取 {link}，持续 {span:g} s；按 Ctrl-C 可提前结束。",
)
_LISTENING = Phrase(
    "Listening on mllp://{place} and http://{place}/fhir; Ctrl-C ends it.",
    "正在监听 mllp://{place} 和 http://{place}/fhir ；按 Ctrl-C 结束。",
)
_EXPOSED = Phrase(
    "Anyone who can reach this port can send to it, in plain text.",
    "任何能访问此端口的人都可以向其发送数据，且数据为明文。",
)


@dataclass(frozen=True, slots=True)
class Plan:
    duration_s: float | None
    guided: Sequence[Action] | None
    language: Language


class _Bench:
    def __init__(self, source: Running, start_s: float, idle: Callable[[], object]) -> None:
        self._source = source
        self._start_s = start_s
        self._idle = idle
        self.tell = tell

    def now_s(self) -> float:
        return _clock.now().monotonic_s - self._start_s

    def wait(self, for_s: float) -> None:
        until_s = self.now_s() + for_s
        while self._source.is_running and self.now_s() < until_s:
            self._idle()
            time.sleep(_POLL_S)

    def ask(self, prompt: str) -> str | None:
        return ask(prompt, self._source)

    def follow(self, plan: Plan, evidence: Evidence, default_s: float) -> None:
        """Ctrl-C ends the listening, and what was heard is still judged."""
        with suppress(KeyboardInterrupt):
            if plan.guided is None:
                self.wait(plan.duration_s or default_s)
                return
            for step in guide(self, plan.guided, plan.language):
                evidence.steps.append(step)


def hear_link(evidence: Evidence, link: str, profile: str, profiles: Profiles, plan: Plan) -> Input:
    start_s = _clock.now().monotonic_s
    live = LiveLink(
        link,
        profile,
        profiles,
        lambda report, now: wire.take(report, now.monotonic_s - start_s),
    )
    wire, bench = Wire(evidence, live.device), _Bench(live, start_s, live.waiting)
    live.station.on_down = wire.interrupt
    if plan.guided is None:
        words = _READING.format(link=live.link, span=plan.duration_s or _LINK_DURATION_S)
        tell(spoken(words, plan.language))
    with live:
        bench.follow(plan, evidence, _LINK_DURATION_S)
    wire.finish(bench.now_s())
    return Input(live.link, live.station.digest.hexdigest(), live.station.received_bytes)


def hear_port(evidence: Evidence, endpoint: Endpoint, count: int | None, plan: Plan) -> Input:
    with Receiver(evidence, endpoint, count) as receiver:
        tell(spoken(_LISTENING.format(place=receiver.place), plan.language))
        if not endpoint.is_loopback:
            tell(spoken(_EXPOSED, plan.language))
        _Bench(receiver, 0.0, lambda: None).follow(plan, evidence, math.inf)
    evidence.shift_steps(receiver.inbox.clock_offset_s)
    return Input(receiver.place, receiver.inbox.digest.hexdigest(), receiver.inbox.size)
