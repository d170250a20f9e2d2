"""One connection to JetStream. Nothing is replayed on the next: its users start afresh."""

import base64
from collections.abc import AsyncIterator, Awaitable, Callable, Collection, Iterable
from dataclasses import dataclass
from typing import Any

import orjson
from nats.aio.client import Client
from nats.aio.msg import Msg
from nats.aio.subscription import Subscription
from nats.errors import Error, NoRespondersError
from nats.js.api import ConsumerConfig
from nats.js.errors import APIError, NoStreamResponseError, ServiceUnavailableError
from nats.js.kv import KeyValue

from gateway.cluster._cancelling import all_of, cancellably
from gateway.model._errors import describe

ANSWER_S = 3.0

# JetStream's err_code
_NO_MESSAGE, _NO_SEQUENCE, _NOT_DELETED, _NO_STREAM, _FULL = 10037, 10043, 10057, 10059, 10077


class Trouble(Exception):
    """The message says what is wrong, and names no patient and no secret."""


TROUBLES = (Trouble, Error, OSError)


def is_full(error: BaseException) -> bool:
    return isinstance(error, APIError) and error.err_code == _FULL


def explain(error: BaseException) -> str:
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    if isinstance(error, APIError) and error.err_code == _NO_STREAM:
        return "its streams are missing: start a publisher"
    if isinstance(error, APIError) and error.err_code == _FULL:
        return f"JetStream cannot store it: {error.description}"
    if isinstance(error, NoRespondersError | NoStreamResponseError | ServiceUnavailableError):
        return "JetStream is off, has no quorum, or lacks a stream that a publisher makes"
    if isinstance(error, APIError):
        return f"JetStream: {error.description}"
    return describe(error).removeprefix("nats: ")


@dataclass(frozen=True, slots=True)
class Stored:
    subject: str
    sequence: int
    data: bytes


@dataclass(frozen=True, slots=True)
class Extent:
    created: str  # another for a stream that was deleted and made again
    first: int
    last: int
    messages: int


@dataclass(frozen=True, slots=True)
class Entry:
    key: str
    revision: int
    value: Any  # None once deleted


class Session:
    def __init__(self, client: Client) -> None:
        self.client = client
        self.jetstream = client.jetstream(timeout=ANSWER_S)
        self._buckets: dict[str, KeyValue] = {}

    async def append(self, subject: str, data: bytes) -> int:
        """Returns its sequence once a quorum has it.

        Without Nats-Msg-Id: a restarted replica knows only the ids of the messages that are left,
        so replicas could disagree about a repeat. Readers know repeats by themselves.
        """
        return int((await self._request(subject, data))["seq"])

    async def listen(self, subject: str, hear: Callable[[Msg], Awaitable[None]]) -> Subscription:
        return await cancellably(self.client.subscribe(subject, cb=hear))

    async def acknowledge(self, reply: str) -> None:
        await cancellably(self.client.publish(reply))

    async def add_consumer(self, stream: str, config: ConsumerConfig) -> None:
        await cancellably(self.jetstream.add_consumer(stream, config))

    async def extent(self, stream: str) -> Extent:
        info = await self._ask(f"STREAM.INFO.{stream}")
        state = info["state"]
        return Extent(info["created"], state["first_seq"], state["last_seq"], state["messages"])

    async def has_stream(self, stream: str) -> bool:
        return bool(await self._ask(f"STREAM.INFO.{stream}", unless=[_NO_STREAM]))

    async def fullness(self, stream: str) -> float:
        """The share of its max_size that is taken. 0 if it has none, or is missing."""
        info = await self._ask(f"STREAM.INFO.{stream}", unless=[_NO_STREAM])
        return max(0.0, float(info["state"]["bytes"] / info["config"]["max_bytes"])) if info else 0

    async def following(self, stream: str, subject: str, after: int) -> Stored | None:
        return await self._message(stream, seq=after + 1, next_by_subj=subject)

    async def latest(self, stream: str, subject: str) -> Stored | None:
        return await self._message(stream, last_by_subj=subject)

    async def at(self, stream: str, sequence: int) -> Stored | None:
        return await self._message(stream, seq=sequence)

    async def remove(self, stream: str, sequences: Iterable[int]) -> None:
        """No error if they are gone already."""
        gone = (_NO_SEQUENCE, _NOT_DELETED, _NO_STREAM)
        await all_of(
            self._ask(f"STREAM.MSG.DELETE.{stream}", {"seq": each, "no_erase": True}, gone)
            for each in sequences
        )

    async def get(self, bucket: str, key: str) -> Entry | None:
        stored = await self.latest(f"KV_{bucket}", f"$KV.{bucket}.{key}")
        return _entry(stored) if stored else None

    async def entries(self, bucket: str, keys: str, after: int = 0) -> AsyncIterator[Entry]:
        """From the bucket's leader. Unlike a watcher's, their end shows that nothing is missed."""
        while stored := await self.following(f"KV_{bucket}", f"$KV.{bucket}.{keys}", after):
            after = stored.sequence
            if (entry := _entry(stored)).value is not None:
                yield entry

    async def put(self, bucket: str, key: str, value: object, revision: int | None = None) -> int:
        """With `revision`, only if that is still the key's; 0 if it has none."""
        store, data = await self._bucket(bucket), orjson.dumps(value)
        if revision is None:
            return await cancellably(store.put(key, data))
        return await cancellably(store.update(key, data, revision))

    async def delete(self, bucket: str, key: str) -> None:
        await cancellably((await self._bucket(bucket)).delete(key))

    async def _bucket(self, name: str) -> KeyValue:
        if name not in self._buckets:
            self._buckets[name] = await cancellably(self.jetstream.key_value(name))
        return self._buckets[name]

    async def _message(self, stream: str, **request: object) -> Stored | None:
        if not (answer := await self._ask(f"STREAM.MSG.GET.{stream}", request, [_NO_MESSAGE])):
            return None
        found = answer["message"]
        return Stored(found["subject"], found["seq"], base64.b64decode(found.get("data", "")))

    async def _ask(self, what: str, request: object = None, unless: Collection[int] = ()) -> Any:
        """For what nats-py leaves out, like next_by_subj. None for an error of `unless`."""
        data = b"" if request is None else orjson.dumps(request)
        return await self._request(f"$JS.API.{what}", data, unless)

    async def _request(self, subject: str, data: bytes, unless: Collection[int] = ()) -> Any:
        reply = await cancellably(self.client.request(subject, data, ANSWER_S))
        answer = orjson.loads(reply.data)
        if not (error := answer.get("error")):
            return answer
        if error.get("err_code") in unless:
            return None
        raise APIError(error["code"], error.get("description"), error.get("err_code"))


def _entry(stored: Stored) -> Entry:
    value = orjson.loads(stored.data) if stored.data else None
    return Entry(stored.subject.split(".", 2)[2], stored.sequence, value)
