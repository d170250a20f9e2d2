"""Reports the devices of a silent gateway as not current, and ends that when it is back.

Every publisher keeps time, and one acts. Each step is first written down under a revision, so
whoever goes on after a crash sends the same messages.
"""

import logging
import secrets
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from gateway.cluster import _names as names
from gateway.cluster._layout import PRESENT_FOR_S
from gateway.cluster._letters import Letter, encode_letter
from gateway.cluster._session import TROUBLES, Entry, Session, is_full
from gateway.cluster._wills import obituary, recovery
from gateway.core._freshness import CURRENT_FOR_S
from gateway.model._resume import stream_token
from gateway.model._time import Instant

log = logging.getLogger(__name__)


class Warden:
    def __init__(self, clock: Callable[[], Instant]) -> None:
        self.gateways: set[str] = set()  # all that were ever there
        self._clock = clock
        self._heard: dict[str, tuple[int, float]] = {}  # the last beat's revision, and when
        self._dealt_with: dict[str, bool] = {}  # with whether it was silent
        self._watching_s = 0.0
        self._partitions = 0

    def resume(self, partitions: int) -> None:
        self._partitions, self._watching_s = partitions, self._clock().monotonic_s
        self._dealt_with.clear()

    def observe(self, known: set[str], present: Mapping[str, Entry]) -> None:
        now_s, self.gateways = self._clock().monotonic_s, known | set(present)
        for name in self.gateways:
            revision = present[name].revision if name in present else 0
            if name not in self._heard or revision not in (0, self._heard[name][0]):
                self._heard[name] = (revision, now_s)

    def stand_down(self) -> None:
        self._dealt_with.clear()

    async def act(self, session: Session, present: Mapping[str, Entry]) -> None:
        for name in sorted(self.gateways):
            now_s = self._clock().monotonic_s
            is_silent = now_s - self._heard[name][1] > CURRENT_FOR_S
            # After trouble in the cluster itself, a gateway needs a moment to be heard again.
            has_watched = now_s - self._watching_s > PRESENT_FOR_S
            if is_silent == self._dealt_with.get(name):
                continue
            if is_silent and has_watched:
                is_done = await self._mourn(session, name)
            elif not is_silent and name in present:
                is_done = await welcome_back(session, name, self._partitions, self._clock().wall_ms)
            else:
                continue
            if is_done:
                self._dealt_with[name] = is_silent
            else:
                self._dealt_with.pop(name, None)

    async def _mourn(self, session: Session, gateway: str) -> bool:
        """False while a destination's stream is too full for its part."""
        post, devices = _Post(session, self._partitions), set()
        async for will in session.entries(names.STATE, f"{names.key('will', gateway)}.*"):
            # A notice for each destination, so that one which is full holds up no other.
            terms = {
                "stream": stream_token(secrets.token_bytes(10)),
                "time_ms": self._clock().wall_ms,
            }
            for destination in sorted({to for to, _ in will.value}):
                key = f"silent{will.key.removeprefix('will')}.{names.token(destination)}"
                part = [each for each in will.value if each[0] == destination]
                if await _begin(post, key, terms | {"will": part}):
                    devices.add(will.key)
        if devices:
            log.warning(
                "%s is silent: %d device(s) are reported not current", gateway, len(devices)
            )
        return not post.full


class _Post:
    """Sends letters, and gives up on each destination whose stream it finds full."""

    def __init__(self, session: Session, partitions: int) -> None:
        self.session = session
        self.full: set[str] = set()
        self._partitions = partitions

    async def send(self, letters: Iterable[tuple[str, Letter]]) -> bool:
        for destination, letter in letters:
            if destination in self.full:
                return False
            source = letter.group.source
            subject = names.letter_subject(
                destination, source.gateway, source.device, letter.lane, self._partitions
            )
            try:
                if await self.session.has_stream(names.stream_of(destination)):
                    await self.session.append(subject, encode_letter(letter))
            except TROUBLES as error:
                if not is_full(error):
                    raise
                self.full.add(destination)
                return False
        return True


async def welcome_back(session: Session, gateway: str, partitions: int, now_ms: int) -> bool:
    """False while a destination's stream is too full for its part."""
    post = _Post(session, partitions)
    # Listed first, since one that is rewritten and stays would be listed again.
    keys = f"{names.key('silent', gateway)}.>"
    for entry in [each async for each in session.entries(names.STATE, keys)]:
        await _end(post, entry, now_ms)
    return not post.full


async def _begin(post: _Post, key: str, terms: dict[str, Any]) -> bool:
    """Whether the obituary was sent just now."""
    session = post.session
    entry = await session.get(names.STATE, key)
    if entry and entry.value and entry.value["back_ms"]:  # its last return was never told in full
        if not await _end(post, entry, 0):
            return False
        entry = await session.get(names.STATE, key)
    notice, revision = (entry.value, entry.revision) if entry else (None, 0)
    if not notice:
        notice = terms | {"is_told": False, "back_ms": None}
        revision = await session.put(names.STATE, key, notice, revision)
    if notice["is_told"] or not await post.send(obituary(*_terms(notice))):
        return False
    await session.put(names.STATE, key, notice | {"is_told": True}, revision)
    return True


async def _end(post: _Post, entry: Entry, now_ms: int) -> bool:
    notice = entry.value
    if not notice["back_ms"]:
        notice = notice | {"back_ms": now_ms}
        await post.session.put(names.STATE, entry.key, notice, entry.revision)
    untold = () if notice["is_told"] else obituary(*_terms(notice))
    if is_sent := await post.send([*untold, *recovery(*_terms(notice), notice["back_ms"])]):
        await post.session.delete(names.STATE, entry.key)
    return is_sent


def _terms(notice: dict[str, Any]) -> tuple[Any, str, int]:
    return notice["will"], notice["stream"], notice["time_ms"]
