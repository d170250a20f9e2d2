"""MQTT at QoS 1, with a status that a dead gateway cannot leave at "online"."""

import hashlib
from collections.abc import Callable
from contextlib import suppress

from paho.mqtt.enums import MQTTProtocolVersion

from gateway.config._addresses import Endpoint
from gateway.destinations._mqtt_connection import Connection, WrongVersion
from gateway.destinations._transport import Failed, Refused, Transport, Unavailable
from gateway.mappers._mqtt import MqttMapper, Publication
from gateway.model._events import Group
from gateway.model._time import Instant

_HEARTBEAT_S = 10
_STATUS_VALID_S = 30
_VERSIONS = {
    "auto": (MQTTProtocolVersion.MQTTv5, MQTTProtocolVersion.MQTTv311),
    "5": (MQTTProtocolVersion.MQTTv5,),
    "3.1.1": (MQTTProtocolVersion.MQTTv311,),
}


class MqttTransport(Transport):
    window = 100

    def __init__(
        self,
        endpoint: Endpoint,
        timeout_s: float,
        mapper: MqttMapper,
        identity: str,
        version: str,
        clock: Callable[[], Instant],
    ) -> None:
        self._endpoint = endpoint
        self._timeout_s = timeout_s
        self._mapper = mapper
        # 23 letters and digits are all that every broker must accept.
        self._client_id = "vitalgate" + hashlib.sha256(identity.encode()).hexdigest()[:14]
        self._versions = _VERSIONS[version]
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

    async def send(self, groups: list[Group]) -> None:
        publications, retained = [], {}
        for group in groups:
            for publication in self._mapper.publications(group):
                if publication.retain:
                    # A dead letter sent again must not replace a newer set.
                    newest = self._retained.get(publication.topic, (0,))[0]
                    publication.retain = group.sequence >= newest
                if publication.retain:
                    retained[publication.topic] = (group.sequence, publication)
                publications.append(publication)
        if not self._connection:
            raise Unavailable("not connected")
        try:
            await self._connection.publish(publications)
        except Unavailable as error:  # brokers hang up on a message that is too large
            raise Failed(str(error)) from None
        self._retained |= retained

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

    async def _connect(self) -> Connection:
        for version in self._versions:
            connection = self._connection = Connection(self._client_id, version, self._timeout_s)
            try:
                await connection.open(self._endpoint, self._mapper.offline(None))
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
