"""A receiver may commit a message (CA) and refuse it later (AE). That makes a dead letter too."""

import logging
from collections import OrderedDict

from gateway.destinations._health import Health
from gateway.destinations._store import Store
from gateway.destinations._transport import Transport
from gateway.journal._outbox import Parcel
from gateway.journal._routing import Route

MAX_REMEMBERED = 10_000

log = logging.getLogger(__name__)


class SecondThoughts:
    def __init__(self, route: Route, store: Store, health: Health) -> None:
        self._route = route
        self._store = store
        self._health = health
        self._positions: OrderedDict[str, int] = OrderedDict()  # by message id

    def expect(self, transport: Transport, accepted: Parcel) -> None:
        if transport.late_refusals is not None:
            self._positions[accepted.group.id] = accepted.position
            if len(self._positions) > MAX_REMEMBERED:
                self._positions.popitem(last=False)

    def collect(self, transport: Transport) -> None:
        """Not during its `send`: a refusal may come before the acceptance has been noted."""
        while transport.late_refusals:
            message_id, refusal = transport.late_refusals.popleft()
            if position := self._positions.pop(message_id, None):
                self._store.overturn(self._route, position, f"accepted, then {refusal.reason}")
                text = f"message {message_id} was accepted and then refused ({refusal})"
                self._health.note_dead_letter(text, was_accepted=True)
            else:
                # Without the id: it is the receiver's text, and may be anything.
                text = f"{refusal} came for a message that is not awaiting an answer"
                log.warning("%s: %s", self._route.destination, text)
                self._health.note_error(text)
