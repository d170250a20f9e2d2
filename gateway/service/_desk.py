"""An operator's commands about patients, from the command line or the API."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from typing import Any

from gateway.config._checking import choices
from gateway.config._requests import (
    AssignRequest,
    AssociateRequest,
    DiscardRequest,
    Request,
    SettleRequest,
    SpanRequest,
)
from gateway.config._site import Site
from gateway.journal import _audit as audit
from gateway.journal import _held as held
from gateway.journal._corrections import settle
from gateway.journal._writer import Writer
from gateway.mappers._json import patient_as_json
from gateway.model._errors import UserError
from gateway.model._notices import Association, Notice, Tie
from gateway.model._patients import Patient
from gateway.model._time import Instant, iso_time
from gateway.service._patient_reports import association
from gateway.service._registrar import Registrar

Json = dict[str, Any]


@dataclass(slots=True)
class Desk:
    """Each command raises UserError, or returns once it is on disk."""

    registrar: Registrar
    site: Callable[[], Site]
    clock: Callable[[], Instant]
    released: Callable[[str, Iterable[int]], None] = lambda *_: None  # a device's records

    async def execute(self, request: Request, author: str) -> Json:
        try:
            if isinstance(request, AssignRequest):
                return await self._assign(request, author)
            if isinstance(request, DiscardRequest):
                return await self._discard(request, author)
            if isinstance(request, SettleRequest):
                return await self._settle(request, author)
            return await self._associate(request, author)
        except TimeoutError:
            raise UserError(
                "the journal is slow or cannot be written; the change is made as soon as it can "
                "be, and is lost if the gateway stops first"
            ) from None

    async def _associate(self, request: SpanRequest, author: str) -> Json:
        devices = {device.id: device for device in self.site().devices}
        _check_device(request.device, devices, "list")
        if self.registrar.census.fixed_patient(request.device):
            raise UserError(
                f"{request.device} has a patient in the configuration; change or remove that "
                "key, and reload"
            )
        if (
            request.from_ms is None
            and request.until_ms
            and request.until_ms <= self.clock().wall_ms
        ):
            raise UserError("the end is in the past, so give the start too")
        patient = self._patient(request) if isinstance(request, AssociateRequest) else None
        change = Association(Tie(request.command), request.device, patient, request.until_ms)
        await self.registrar.submit(Notice("hand", change.tie, (change,), request.from_ms, author))
        now_ms = self.clock().wall_ms
        return dict(association(self.registrar.census, devices[request.device], now_ms))

    async def _assign(self, request: AssignRequest, author: str) -> Json:
        selection, patient = self._selection(request), self._patient(request)
        change = _described(selection, "assign") | {"patient": patient_as_json(patient)}

        def write(writer: Writer) -> tuple[int, list[int]]:
            count, fingerprints = held.assign(writer, selection, patient)
            note(writer, count)
            return count, fingerprints

        note = self._note(change, author)
        count, fingerprints = await self.registrar.amend(write)
        self.released(request.device, fingerprints)
        return {"count": count, "patient": change["patient"]}

    async def _discard(self, request: DiscardRequest, author: str) -> Json:
        selection, now_ms = self._selection(request), self.clock().wall_ms
        note = self._note(_described(selection, "discard"), author)
        count = await self.registrar.amend(lambda w: note(w, held.discard(w, selection, now_ms)))
        return {"count": count}

    async def _settle(self, request: SettleRequest, author: str) -> Json:
        def write(writer: Writer) -> int:
            settled = settle(writer.database, request.correction)
            if not settled:
                return 0
            change = {
                "action": "corrected",
                "device": settled.device,
                "destination": settled.destination,
                "patient": patient_as_json(settled.sent_as),
            }
            entry = audit.entry("hand", "corrected", author, [change], None)
            count = len(settled.messages) + len(settled.perhaps)
            audit.write_entry(writer.database, now_ms, entry | {"groups": count})
            return count

        now_ms = self.clock().wall_ms
        if not (count := await self.registrar.amend(write)):
            raise UserError("no such correction is open, or it has changed; list them again")
        return {"count": count}

    def _note(self, change: Json, author: str) -> Callable[[Writer, int], int]:
        now_ms = self.clock().wall_ms
        entry = audit.entry("hand", change["action"], author, [change], None)

        def write(writer: Writer, count: int) -> int:
            audit.write_entry(writer.database, now_ms, entry | {"groups": count})
            return count

        return write

    def _patient(self, request: AssociateRequest | AssignRequest) -> Patient:
        """As the feed knows them, if it does."""
        typed = Patient.parse(request.patient, request.family, request.given)
        roll = self.registrar.census.roll
        person = roll.find(typed)
        if not person and roll.candidates(typed):
            raise UserError("several patients have this number; give it as ID^^^AUTHORITY")
        return person.patient if person else roll.survivor(typed)

    def _selection(self, request: AssignRequest | DiscardRequest) -> held.Selection:
        if request.device:
            _check_device(request.device, self.registrar.census.devices, "held")
        reasons = (request.reason,) if request.reason else held.LIVE_REASONS
        return held.Selection(request.device, request.from_ms or 0, request.until_ms or 0, reasons)


def _check_device(device: str, known: Collection[str], action: str) -> None:
    if device not in known:
        advice = choices(device, sorted(known), f"`vitalgate patients {action}`")
        raise UserError(f"unknown device; {advice}")


def _described(selection: held.Selection, action: str) -> Json:
    return {
        "action": action,
        "device": selection.device,
        "from": iso_time(selection.from_ms),
        "until": iso_time(selection.until_ms),
        "reasons": selection.reasons,
    }
