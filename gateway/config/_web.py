"""The [web] table."""

import ipaddress
import re
from typing import Annotated

from pydantic import AfterValidator

from gateway.config._addresses import Endpoint, parse_listen
from gateway.config._checking import Table, Text
from gateway.config._security import Network, TlsTable
from gateway.config._web_fhir import FhirPullTable


def _listen(text: str) -> str:
    parse_listen(text)
    return text


def _host(text: str) -> str:
    """As a browser writes it."""
    try:
        if ":" in text:
            return str(ipaddress.IPv6Address(text.strip("[]")))
        name = text.encode("idna").decode().lower().removesuffix(".")
    except ValueError:
        name = ""
    if not re.fullmatch(r"[a-z0-9_.-]+", name):
        raise ValueError('must be a name like "gateway.example.org", with no scheme, port or *')
    return name


def is_loopback(host: str) -> bool:
    return Endpoint("http", host, 0).is_loopback


class WebTable(Table):
    listen: Annotated[Text, AfterValidator(_listen)]
    hosts: list[Annotated[Text, AfterValidator(_host)]] = []
    allow: list[Network] | None = None
    tls: TlsTable | None = None
    fhir: FhirPullTable = FhirPullTable()

    @property
    def endpoint(self) -> Endpoint:
        return parse_listen(self.listen)

    @property
    def warnings(self) -> list[str]:
        cautions = {
            "web.listen: tokens and patients' data cross the network in plain text; set tls": (
                not self.endpoint.is_loopback and not self.tls
            ),
            "web.allow is empty, so every caller is refused": self.allow == [],
        }
        return [text for text, applies in cautions.items() if applies]
