"""The server's ids for Patients and Devices, for as long as they can be trusted."""

import asyncio
from collections.abc import Callable, Iterable, Iterator, Set
from contextlib import contextmanager

from gateway.destinations._fhir_http import Silent
from gateway.destinations._fhir_patients import has_identifier
from gateway.destinations._fhir_server import FhirServer
from gateway.destinations._shared_work import SharedWork
from gateway.destinations._transport import Unavailable, Unreached
from gateway.mappers._fhir_parts import Entry

_REMEMBER_S = 600.0  # patients get merged
_BUSY = (401, 408, 429, 502, 503, 504)


class KnownIds:
    def __init__(self, server: FhirServer, now_s: Callable[[], float]) -> None:
        self.references: dict[str, str] = {}  # by full URL
        self._server = server
        self._now_s = now_s
        self._learnt_s: dict[str, float] = {}  # oldest first
        self._newest_device: tuple[Entry, str] | None = None
        self._in_doubt = False
        self._vouching = SharedWork(self._vouch)
        self._being_learnt: set[str] = set()
        self._learning_ended = asyncio.Event()

    @property
    def is_in_doubt(self) -> bool:
        return self._in_doubt or self._server.may_have_restarted

    def learn(self, entry: Entry, reference: str) -> None:
        self.forget([entry.full_url])
        self.references[entry.full_url] = reference
        self._learnt_s[entry.full_url] = self._now_s()
        # One that was made after a restart must not vouch for those from before it.
        if entry.type == "Device" and not (self._newest_device and self.is_in_doubt):
            self._newest_device = entry, reference

    def forget(self, urls: Iterable[str]) -> None:
        for url in list(urls):
            self.references.pop(url, None)
            self._learnt_s.pop(url, None)

    async def review(self) -> None:
        """A server that restarted empty gives the same ids to others, and may check no reference.

        So after any break Patients are looked up again, and one read vouches for all the Devices.
        """
        oldest_s = self._now_s() - _REMEMBER_S
        while (url := next(iter(self._learnt_s), None)) and self._learnt_s[url] < oldest_s:
            self.forget([url])
        if self.is_in_doubt:
            await self._vouching.run()

    def is_being_learnt(self, urls: Iterable[str]) -> bool:
        return not self._being_learnt.isdisjoint(urls)

    async def await_learning(self) -> None:
        await self._learning_ended.wait()

    @contextmanager
    def learning(self, urls: Set[str]) -> Iterator[None]:
        """Two conditional creates at once can make two resources, so the others must wait."""
        self._being_learnt |= urls
        try:
            yield
        finally:
            self._being_learnt -= urls
            self._learning_ended.set()
            self._learning_ended.clear()

    async def _vouch(self) -> None:
        if not self.is_in_doubt:
            return
        self._in_doubt = True
        self._server.forget_breaks()
        self.forget(url for url, each in self.references.items() if each.startswith("Patient/"))
        if not (self.references and await self._has_newest_device()):
            self.forget(self.references)
            self._newest_device = None
            self._server.forget_breaks()
        self._in_doubt = False

    async def _has_newest_device(self) -> bool:
        if not self._newest_device:
            return False
        entry, reference = self._newest_device
        try:
            answer = await self._server.read(f"/{reference}")
        except (Unreached, Silent):
            raise
        except Unavailable:  # a server that cannot be read from may still take writes
            return False
        if answer.status in _BUSY:
            self._server.judged(answer)
        return answer.status == 200 and has_identifier(answer.json, entry)
