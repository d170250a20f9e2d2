"""Telling our own pages and scripts from what another site makes a browser send."""

import ipaddress
import re

from fastapi import Request

from gateway.config._web import WebTable, is_loopback

_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9_.-]+?)\.?)(?::([0-9]{1,5}))?")
_PROXY_HEADERS = ("forwarded", "x-forwarded-for", "x-forwarded-host", "x-real-ip")


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True


class Origins:
    def __init__(self, table: WebTable) -> None:
        self._names = {table.endpoint.host, *table.hosts}
        self._is_loopback = table.endpoint.is_loopback

    def objection(self, request: Request, is_open: bool) -> str | None:
        """Why the request is refused, in words that repeat none of it."""
        headers = request.headers
        # HTTP/1.0 may have no Host, as from a load balancer. A browser always sends one.
        if not self._is_ours(host := headers.get("host", "localhost").lower()):
            return "the gateway is not known by this name; add it to web.hosts"
        if is_open and any(name in headers for name in _PROXY_HEADERS):
            return "a proxy needs authentication; see `vitalgate token create`"
        site, origin = headers.get("sec-fetch-site"), headers.get("origin")
        is_link_to_console = (request.method, request.scope["path"]) == (
            "GET",
            "/",
        ) and headers.get("sec-fetch-dest") == "document"
        if site not in (None, "none", "same-origin") and not is_link_to_console:
            return "the request comes from another site's page"
        own = [None, f"{request.scope['scheme']}://{host}"]
        if site == "same-origin":
            own.append("null")  # what some browsers make of our Referrer-Policy
        if origin not in own:
            return "Origin is another site's, or a proxy did not pass Host and X-Forwarded-Proto"
        return None

    def _is_ours(self, host: str) -> bool:
        """On any port, which a tunnel changes. Only a name can be rebound by DNS."""
        if not (match := _HOST.fullmatch(host)) or int(match[3] or 0) > 65535:
            return False
        name = match[1] or match[2]
        if match[1] and not (":" in name and _is_address(name)):
            return False
        is_reachable_address = _is_address(name) and not self._is_loopback
        return name in self._names or is_loopback(name) or is_reachable_address
