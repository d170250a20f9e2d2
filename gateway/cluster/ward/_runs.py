"""The forwarders that this journal has had.

A new one knows nothing of what an earlier one left in the cluster. So it withdraws all of that,
and forwards again whatever has no receipt.
"""

import asyncio

from gateway.cluster._session import ANSWER_S, Session
from gateway.cluster._withdrawals import withdraw_run
from gateway.journal._journal import Journal
from gateway.journal._meta import last_id, read_meta, write_meta
from gateway.journal._writer import Amendment

_EVERY_PARCEL = 2**62


class Runs:
    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        # A journal restored from a backup must leave alone the letters that it has never heard of.
        known = last_id(journal.outbox.database, "outbox")
        stored: dict[str, str] = read_meta(journal.outbox.database, "cluster_runs", {})
        self._latest = {destination: (run, known) for destination, run in stored.items()}

    async def begin(self, session: Session, destination: str, run: str) -> None:
        """Returns once the journal knows of it, so that the next can withdraw it."""
        if (earlier := self._latest.get(destination)) and earlier[0] != run:
            await withdraw_run(session, *earlier)
        self._latest[destination] = (run, _EVERY_PARCEL)
        async with asyncio.timeout(ANSWER_S):
            await self._journal.amended(self._amendment())

    async def end_all_but(self, session: Session, destinations: set[str]) -> None:
        """Nobody would withdraw the letters of one that was removed, or is direct now."""
        for destination, latest in list(self._latest.items()):
            if destination not in destinations:
                await withdraw_run(session, *latest)
                if self._latest[destination] == latest:
                    del self._latest[destination]
                    self.store_afresh()

    def store_afresh(self) -> None:
        self._journal.amend(self._amendment())

    def _amendment(self) -> Amendment:
        runs = {destination: run for destination, (run, _) in self._latest.items()}
        return Amendment(
            lambda writer: write_meta(writer.database, "cluster_runs", runs), pauses_sending=False
        )
