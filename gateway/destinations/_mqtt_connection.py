"""One connection to a broker: paho's protocol engine, driven by the event loop."""

import asyncio
import ssl
from typing import Any

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from gateway.config._addresses import Endpoint
from gateway.destinations._transport import Refused, Unavailable
from gateway.mappers._mqtt import QOS, Publication

_KEEPALIVE_S = 15  # the broker sends the last will after one and a half times this
_CONNECT_TIMEOUT_S = 5.0
_IN_FLIGHT = 20  # Mosquitto's default Receive Maximum, which paho does not heed by itself
_UNSUPPORTED_VERSION, _QUOTA_EXCEEDED = 0x84, 0x97


class WrongVersion(Unavailable):
    """The broker refused this version of MQTT, or hung up on it without a word."""


class Connection:
    def __init__(self, client_id: str, version: MQTTProtocolVersion, timeout_s: float) -> None:
        self._loop = asyncio.get_running_loop()
        self._timeout_s = timeout_s
        self._version = version
        self._client = Client(
            CallbackAPIVersion.VERSION2, client_id, protocol=version, reconnect_on_failure=False
        )
        self._client.connect_timeout = min(timeout_s, _CONNECT_TIMEOUT_S)
        self._client.max_inflight_messages = _IN_FLIGHT
        self._descriptor: int | None = None
        self._awaited: set[int] = set()  # packet ids; 0 stands for CONNACK
        self._progress = asyncio.Event()
        self._failure: Unavailable | None = None
        self._refusal: Refused | None = None

    async def open(self, endpoint: Endpoint, will: Publication) -> None:
        client = self._client
        client.will_set(will.topic, will.payload, QOS, will.retain)
        if endpoint.tls:
            client.tls_set_context(ssl.create_default_context())
        await asyncio.to_thread(client.connect, endpoint.host, endpoint.port, _KEEPALIVE_S)
        if not (sock := client.socket()):
            raise Unavailable("the broker hung up")
        descriptor = self._descriptor = sock.fileno()
        client.on_connect = self._on_connect
        client.on_publish = self._on_publish
        client.on_socket_close = lambda *_: self._on_close()
        client.on_socket_register_write = lambda *_: self._loop.add_writer(
            descriptor, client.loop_write
        )
        client.on_socket_unregister_write = self._on_written
        self._loop.add_reader(descriptor, self._read)
        self._awaited.add(0)
        client.loop_write()
        await self._settled()

    async def publish(self, publications: list[Publication], expiry_s: int | None = None) -> None:
        properties = None
        if expiry_s and self._version is MQTTProtocolVersion.MQTTv5:
            properties = Properties(PacketTypes.PUBLISH)  # type: ignore[no-untyped-call]
            properties.MessageExpiryInterval = expiry_s
        # In rounds, since paho rescans its whole queue at every acknowledgement.
        for start in range(0, len(publications), _IN_FLIGHT):
            self.check()
            for each in publications[start : start + _IN_FLIGHT]:
                sent = self._client.publish(each.topic, each.payload, QOS, each.retain, properties)
                self._awaited.add(sent.mid)
            await self._settled()

    def check(self) -> None:
        """Keeps the connection alive, and raises if it has failed."""
        if not self._failure:
            self._client.loop_misc()
        if self._failure:
            raise self._failure

    def disconnect(self) -> None:
        """Politely, so that the broker discards the last will."""
        self._client.disconnect()
        self._client.loop_write()

    def abort(self) -> None:
        self._on_close()
        self._client.on_socket_close = self._client.on_socket_unregister_write = None
        if sock := self._client.socket():
            sock.close()

    async def _settled(self) -> None:
        async with asyncio.timeout(self._timeout_s):
            while self._awaited and not self._failure:
                self._progress.clear()
                await self._progress.wait()
        if self._failure:
            raise self._failure
        refusal, self._refusal = self._refusal, None
        if refusal:
            raise refusal

    def _read(self) -> None:
        try:
            self._client.loop_read()
            # TLS may have decrypted more than was read, and the socket will not signal that.
            while isinstance(sock := self._client.socket(), ssl.SSLSocket) and sock.pending():
                self._client.loop_read()
        except Exception:  # paho lets a malformed packet escape as any of several errors
            self._failure = self._failure or Unavailable("the answer is not MQTT")
            self.abort()

    def _on_written(self, *_: object) -> None:
        if self._descriptor is not None:
            self._loop.remove_writer(self._descriptor)

    def _on_connect(self, _: Client, __: Any, ___: Any, reason: ReasonCode, ____: Any) -> None:
        if reason.is_failure:
            kind = WrongVersion if reason.value == _UNSUPPORTED_VERSION else Unavailable
            self._failure = kind(f"the broker refused the connection: {reason}")
        self._acknowledge(0)

    def _on_publish(self, _: Client, __: Any, packet_id: int, reason: ReasonCode, ___: Any) -> None:
        if reason.value == _QUOTA_EXCEEDED:
            self._failure = Unavailable(f"the broker says: {reason}")
        elif reason.is_failure:
            self._refusal = Refused(str(reason))
        self._acknowledge(packet_id)

    def _acknowledge(self, packet_id: int) -> None:
        self._awaited.discard(packet_id)
        if not self._awaited or self._failure:
            self._progress.set()

    def _on_close(self) -> None:
        if self._descriptor is not None:
            self._loop.remove_reader(self._descriptor)
            self._loop.remove_writer(self._descriptor)
            self._descriptor = None
        kind = WrongVersion if 0 in self._awaited else Unavailable
        self._failure = self._failure or kind("the broker hung up")
        self._progress.set()
