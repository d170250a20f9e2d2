"""Starting, moving and stopping the web listener, on the gateway's own event loop."""

import asyncio
import logging
import socket
from typing import TYPE_CHECKING

from gateway.config._addresses import LOOPBACK
from gateway.config._fingerprint import fingerprint
from gateway.config._site import Site
from gateway.config._web import WebTable
from gateway.model._errors import UserError, describe
from gateway.service._gateway import Gateway
from gateway.web._keyring import Keyring
from gateway.web._tokens import check_is_local

if TYPE_CHECKING:
    from gateway.web._listener import Listener

_THIS_MACHINE = {"0.0.0.0": LOOPBACK, "::": "::1"}

log = logging.getLogger(__name__)


class WebServer:
    def __init__(self, gateway: Gateway) -> None:
        self.listener: Listener | None = None
        self._gateway = gateway
        self._keyring = Keyring(gateway.site.state, gateway.clock)  # sessions outlast a listener
        self._settings = fingerprint(None)

    @property
    def url(self) -> str | None:
        if not self.listener:
            return None
        table = self.listener.table
        host = table.endpoint.host
        if host in _THIS_MACHINE:
            host = table.hosts[0] if table.hosts else _THIS_MACHINE[host]
        host = f"[{host}]" if ":" in host else host
        return f"{'https' if table.tls else 'http'}://{host}:{table.endpoint.port}"

    async def configure(self, site: Site) -> bool:
        """True if the listener changed. Raises UserError, with the old one still running."""
        if (settings := fingerprint(site.web)) == self._settings:
            return False
        if not site.web:
            await self.close()
            return True
        if not self._keyring.is_required():  # which, once true, stays so
            check_is_local(site)
        old, new = self.listener, await asyncio.to_thread(self._prepare, site.web)
        await _take_over(new, old)
        self.listener, self._settings = new, settings
        if old:
            await old.close()
        who = "a token is needed" if self._keyring.is_required() else "open to this machine's users"
        log.info("the console is at %s (%s)", self.url, who)
        return True

    async def close(self) -> None:
        listener, self.listener, self._settings = self.listener, None, fingerprint(None)
        if listener:
            await listener.close()

    def _prepare(self, table: WebTable) -> "Listener":
        """In a thread: importing FastAPI takes longer than readings may wait."""
        from gateway.web._app import create_app
        from gateway.web._listener import Listener

        try:
            tls = table.tls.server_context() if table.tls else None
        except ValueError as error:
            raise UserError(f"web.tls.{error}") from None
        return Listener(create_app(self._gateway, table, self._keyring), table, tls)


async def _take_over(new: "Listener", old: "Listener | None") -> None:
    host, port = new.table.endpoint.host, new.table.endpoint.port
    try:
        found = await asyncio.get_running_loop().getaddrinfo(
            LOOPBACK if host == "localhost" else host, port, type=socket.SOCK_STREAM
        )
        family, *_, address = min(found, key=lambda each: each[0] != socket.AF_INET)
        in_the_way = old if old and old.table.endpoint.port == port else None
        if in_the_way:
            await in_the_way.release()
        try:
            new.open(family, address)
        except (OSError, ValueError):
            if in_the_way:
                in_the_way.open(*in_the_way.place)
            raise
    except (OSError, ValueError) as error:
        raise UserError(f"web.listen: cannot listen on {host}:{port}: {describe(error)}") from None
