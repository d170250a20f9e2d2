"""MQTT at QoS 1, with a status that a dead gateway cannot leave at "online"."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import suppress

from gateway.config._destinations import DestinationTable
from gateway.destinations._mqtt_connection import Connection, QuotaExceeded, WrongVersion
from gateway.destinations._mqtt_packets import Version
from gateway.destinations._tls import client_context
from gateway.destinations._transport import Failed, Refused, Transport, Unavailable, Unreached
from gateway.mappers._mqtt import MqttMapper, Publication
from gateway.model._events import Group
from gateway.model._time import Instant

_HEARTBEAT_S = 10
_STATUS_VALID_S = 30
_MAX_PASSWORD_BYTES = 65535
_VERSIONS = {"auto": (Version.V5, Version.V311), "5": (Version.V5,), "3.1.1": (Version.V311,)}
_GROUPS, _IN_FLIGHT = 700, 200  # in a batch; publications
# What has left cannot follow a change of patient.
_GROUPS_WITH_PATIENT, _IN_FLIGHT_WITH_PATIENT = 100, 20


class MqttTransport(Transport):
    def __init__(
        self, table: DestinationTable, mapper: MqttMapper, site: str, clock: Callable[[], Instant]
    ) -> None:
        self._table = table
        self.window = _GROUPS_WITH_PATIENT if table.include_patient else _GROUPS
        self._mapper = mapper
        identity = f"{site}\0{table.name}"
        # 23 letters and digits are all that every broker must accept.
        self._client_id = "vitalgate" + hashlib.sha256(identity.encode()).hexdigest()[:14]
        self._versions = _VERSIONS[table.mqtt_version]
        self._clock = clock
        self._connection: Connection | None = None
        self._heartbeat_due_s = 0.0
        self._retained: dict[str, tuple[int, Publication]] = {}  # by topic, with its sequence

    async def maintain(self) -> None:
        try:
            connection = self._connection or await self._connect()
            connection.check()
            now = self._clock()
            if now.monotonic_s >= self._heartbeat_due_s:
                online = self._mapper.online(now.wall_ms, _STATUS_VALID_S)
                await connection.publish([online], _STATUS_VALID_S)
                self._heartbeat_due_s = now.monotonic_s + _HEARTBEAT_S
        except Refused as refusal:
            raise Unavailable(f"the broker refused the gateway's status: {refusal}") from None

    async def send(self, groups: list[Group]) -> str:
        retained: dict[str, tuple[int, Publication]] = {}

        def publications() -> Iterator[Publication]:
            for group in groups:
                for publication in self._mapper.publications(group):
                    if publication.retain:
                        # A dead letter sent again must not replace a newer set.
                        newest = self._retained.get(publication.topic, (0,))[0]
                        publication.retain = group.sequence >= newest
                    if publication.retain:
                        retained[publication.topic] = (group.sequence, publication)
                    yield publication

        if not self._connection:
            raise Unreached("not connected")
        try:
            await self._connection.publish(publications(), before_more=self.check_patients)
        except QuotaExceeded:
            raise
        except Unavailable as error:  # brokers hang up on a message that is too large
            raise Failed(str(error)) from None
        self._retained |= retained
        return "PUBACK"

    def reset(self) -> None:
        if self._connection:
            self._connection.abort()
        self._connection = None

    async def close(self) -> None:
        try:
            if self._connection:
                await self._connection.publish([self._mapper.offline(self._clock().wall_ms)])
                self._connection.disconnect()
        finally:
            self.reset()

    def _login(self) -> tuple[str, str] | None:
        """Read for each connection, so that a changed password is noticed."""
        if not ((auth := self._table.auth) and auth.username and auth.password):
            return None
        try:
            password = auth.password.read()
            if len(password.encode()) > _MAX_PASSWORD_BYTES:
                raise ValueError(f"over {_MAX_PASSWORD_BYTES} bytes")
        except UnicodeError:
            raise Unreached("auth.password: not UTF-8 text") from None
        except ValueError as error:
            raise Unreached(f"auth.password: {error}") from None
        return auth.username, password

    async def _connect(self) -> Connection:
        table, login = self._table, self._login()
        context = await client_context(tls) if (tls := table.client_tls) else None
        in_flight = _IN_FLIGHT_WITH_PATIENT if table.include_patient else _IN_FLIGHT
        for version in self._versions:
            connection = Connection(self._client_id, version, table.ack_timeout, in_flight)
            self._connection = connection
            try:
                await connection.open(table.endpoint, self._mapper.offline(None), context, login)
                break
            except WrongVersion:
                self.reset()
                if version is self._versions[-1]:
                    raise
        self._heartbeat_due_s = -1.0
        # The broker may have restarted without them.
        with suppress(Refused):
            await connection.publish([publication for _, publication in self._retained.values()])
        return connection
