"""Events to MQTT topics and payloads."""

import re
from dataclasses import dataclass
from functools import lru_cache
from urllib.parse import quote

import orjson

from gateway.mappers._codes import Codes
from gateway.mappers._json import events_as_json
from gateway.model._device import Source
from gateway.model._events import Group
from gateway.model._facts import SETS, Origin
from gateway.model._time import iso_time

QOS = 1

# Wildcards, the separator, the escape itself, and what MQTT 5 (1.5.4) lets a broker refuse.
_NONCHARACTERS = "".join(chr(plane << 16 | low) for plane in range(17) for low in (0xFFFE, 0xFFFF))
_UNSAFE = re.compile(f"[%+#/\x00-\x1f\x7f-\x9f\ufdd0-\ufdef{_NONCHARACTERS}]")


def topic_level(text: str) -> str:
    return _UNSAFE.sub(lambda match: quote(match[0], safe=""), text)


@dataclass(slots=True)
class Publication:
    topic: str
    payload: bytes
    retain: bool


class MqttMapper:
    def __init__(self, codes: Codes, gateway: str, include_patient: bool = False) -> None:
        self._levels = codes.topics
        self._gateway = gateway
        self._include_patient = include_patient
        self._topic = lru_cache(maxsize=32768)(self._build_topic)

    def publications(self, group: Group) -> list[Publication]:
        source, publications = group.source, []
        for event in events_as_json(group, self._include_patient):
            kind, get = event["kind"], event.get
            topic = self._topic(source, kind, get("origin"), get("metric"), get("channel"))
            publications.append(Publication(topic, orjson.dumps(event), kind in SETS))
        return publications

    def online(self, now_ms: int, valid_for_s: int) -> Publication:
        """Says how long it holds, since a broker that dies with the gateway sends no last will."""
        return self._status("online", iso_time(now_ms), iso_time(now_ms + valid_for_s * 1000))

    def offline(self, now_ms: int | None) -> Publication:
        """The last will has no time: it is written long before it is sent."""
        return self._status("offline", None if now_ms is None else iso_time(now_ms), None)

    def _status(self, state: str, time: str | None, valid_until: str | None) -> Publication:
        status = {
            "kind": "status",
            "gateway": self._gateway,
            "state": state,
            "time": time,
            "valid_until": valid_until,
        }
        topic = f"{self._root(self._gateway)}/{self._levels['status']}"
        return Publication(topic, orjson.dumps(status), retain=True)

    def _root(self, gateway: str) -> str:
        return f"{self._levels['root']}/{topic_level(gateway)}"

    def _build_topic(
        self, source: Source, kind: str, origin: str | None, metric: str | None, channel: str | None
    ) -> str:
        device = f"{self._root(source.gateway)}/{topic_level(source.device)}"
        if kind not in ("reading", "waveform"):
            return f"{device}/{self._levels[kind]}"
        derived = kind == "reading" and origin == Origin.DERIVED
        topic = f"{device}/{self._levels['derived' if derived else kind]}/{metric}"
        return f"{topic}/{channel}" if channel else topic
