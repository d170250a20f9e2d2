"""Reaching any one of the servers, and doing so again whenever the work on it fails."""

import asyncio
import logging
import random
import ssl
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from typing import Any

from nats.aio.client import Client
from nats.errors import SecureConnWantedError

from gateway.cluster._cancelling import cancellably
from gateway.cluster._session import ANSWER_S, TROUBLES, Session, Trouble, explain
from gateway.config._addresses import Endpoint
from gateway.config._cluster import ClusterTable
from gateway.destinations import _tls
from gateway.destinations._transport import Unreached
from gateway.model._backoff import retry_delay_s

_STEADY_S = 5.0  # a session that lasts this long was no failure to connect
_LONGEST_DOUBLINGS = 4
_CLOSING_S = 1.0

log = logging.getLogger(__name__)
# The way that nats-py starts TLS draws this harmless warning at the end of every connection.
logging.getLogger("asyncio").addFilter(lambda record: "eof_received()" not in str(record.msg))


async def keep_working(
    table: ClusterTable,
    work: Callable[[Session], Awaitable[None]],
    report: Callable[[str], None],
) -> None:
    async def attempt() -> None:
        async with connected(table) as session:
            await work(session)

    failures = 0
    while True:
        began_s = time.monotonic()
        try:
            # A task of its own: a TaskGroup that fails may leave its task marked as cancelled.
            await cancellably(asyncio.create_task(attempt()))
        except* TROUBLES as errors:
            report(explain(errors))
        except* Exception:  # something unforeseen in JetStream must not stop a ward's recording
            log.exception("the work on the cluster failed")
            report("a fault in the gateway; see its log")
        failures = 1 if time.monotonic() - began_s > _STEADY_S else failures + 1
        await asyncio.sleep(retry_delay_s(min(failures, _LONGEST_DOUBLINGS)))


@asynccontextmanager
async def connected(table: ClusterTable) -> AsyncIterator[Session]:
    """Raises Trouble. Only the configured servers are called, and none that they tell of."""
    options, reasons = await _credentials(table), {}
    for server in random.sample(table.endpoints, len(table.servers)):
        client, complaints = Client(), list[Exception]()
        try:
            try:
                await cancellably(_connect(client, server, options, complaints))
            except TROUBLES as error:
                reasons[server] = _why_not(complaints[0] if complaints else error, server)
                continue
            try:
                yield Session(client)
            except* TimeoutError:
                # A server says only in passing that it will not answer.
                if denied := [each for each in complaints if "permissions" in str(each).lower()]:
                    raise Trouble(explain(denied[0])) from None
                raise
            return
        finally:
            with suppress(*TROUBLES):
                async with asyncio.timeout(_CLOSING_S):
                    await client.close()
    raise Trouble("; ".join(f"{s.host}:{s.port}: {reasons[s]}" for s in table.endpoints))


async def _credentials(table: ClusterTable) -> dict[str, Any]:
    """Read each time, so that a renewed certificate or password is noticed."""
    options: dict[str, Any] = {}
    try:
        if tls := table.client_tls:
            options["tls"] = await _tls.client_context(tls)
        if (auth := table.auth) and auth.type == "basic":
            options |= {"user": auth.username, "password": auth.read("password")}
        elif auth:
            options["token"] = auth.bearer_token()
    except Unreached as error:
        raise Trouble(str(error)) from None
    except ValueError as error:
        raise Trouble(f"auth.{error}") from None
    return options


async def _connect(
    client: Client, server: Endpoint, options: dict[str, Any], complaints: list[Exception]
) -> None:
    async def note(error: Exception) -> None:
        complaints[1:] = [error]

    host = f"[{server.host}]" if ":" in server.host else server.host
    async with asyncio.timeout(2 * ANSWER_S):
        await client.connect(
            [f"{server.scheme}://{host}:{server.port}"],
            error_cb=note,
            name="vitalgate",
            allow_reconnect=False,
            max_reconnect_attempts=1,
            reconnect_time_wait=0,
            **options,
        )


def _why_not(error: Exception, server: Endpoint) -> str:
    if isinstance(error, SecureConnWantedError):
        return "the server does not speak TLS"
    if isinstance(error, ssl.SSLError) and not server.tls:
        return "the server wants TLS; start its address with tls://"
    if isinstance(error, ConnectionResetError | BrokenPipeError) and server.tls:
        return "the server hung up; it may want a client certificate that it trusts"
    if isinstance(error, OSError):
        words = _tls.explain(error, server.tls)
        return words.replace("receiver", "server").replace("url must", "servers must")
    if "authorization violation" in str(error).lower():
        return "the server does not accept cluster.auth"
    return explain(error)
