"""A message of the ADT feed, as JetStream holds it. Each gateway reads it for itself."""

import base64
from dataclasses import dataclass

import orjson

from gateway.cluster._layout import FORMAT_VERSION
from gateway.cluster._session import Trouble
from gateway.config._adt import AdtTable

_RULES = {
    "authority",
    "identifier_type",
    "encoding",
    "timezone",
    "processing",
    "silence",
    "max_lead",
}


@dataclass(frozen=True, slots=True)
class News:
    content: bytes
    arrival_ms: int
    rules: AdtTable  # of the listener that took it


def encode_news(news: News) -> bytes:
    return orjson.dumps(
        {
            "version": FORMAT_VERSION,
            "content": base64.b64encode(news.content).decode(),
            "arrival_ms": news.arrival_ms,
            "rules": news.rules.model_dump(include=_RULES),
        }
    )


def decode_news(data: bytes) -> News | None:
    """None if it is no publisher's. One of a later release must not be passed over."""
    try:
        fields = orjson.loads(data)
        if fields["version"] > FORMAT_VERSION:
            raise Trouble("the ADT feed comes from a newer release; upgrade this gateway")
        rules = AdtTable.model_construct(**fields["rules"])
        return News(base64.b64decode(fields["content"]), int(fields["arrival_ms"]), rules)
    except (ValueError, TypeError, LookupError):
        return None
