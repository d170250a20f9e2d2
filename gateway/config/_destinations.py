"""The keys of a [[destination]]."""

import ipaddress
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, model_validator

from gateway.config._addresses import Endpoint, parse_endpoint
from gateway.config._auth import AuthTable, check_credentials
from gateway.config._checking import Duration, PathText, Table, Text
from gateway.config._security import TlsTable

MAX_CONNECTIONS = 64

_SCHEMES = {"hl7v2": ("mllp", "mllps"), "fhir": ("http", "https"), "mqtt": ("mqtt", "mqtts")}
_FORMAT_KEYS = {
    "hl7v2": ("units", "sending_facility", "receiving_application", "receiving_facility"),
    "fhir": (
        "device_model",
        "upload",
        "patient_reference",
        "patient_system",
        "patient_systems",
        "observation_status",
    ),
    "mqtt": ("include_patient", "mqtt_version"),
}
_PUBLISHERS_KEYS = ("ack_timeout", "connections", "tls", "auth", "mqtt_version")
_MQTT_DEFAULTS = {
    "every": "0s",
    "questionable": "flag",
    "unassigned": "send",
    "waveforms": True,
    "derived": "all",
}


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class DestinationTable(Table):
    name: Text
    format: Literal["hl7v2", "fhir", "mqtt"]
    url: PathText
    every: Duration = 60.0
    ack_timeout: Annotated[Duration, Field(gt=0)] = 10.0
    connections: Annotated[int, Field(ge=1, le=MAX_CONNECTIONS)] = 1
    questionable: Literal["withhold", "flag"] = "withhold"
    unassigned: Literal["hold", "send"] = "hold"
    waveforms: bool = False
    alarms: bool = True
    sets: bool = True
    derived: Literal["none", "primary", "all"] = "primary"
    tls: TlsTable | None = None
    auth: AuthTable | None = None

    units: Literal["mdc", "ucum"] = "mdc"
    sending_facility: Text | None = None
    receiving_application: Text | None = None
    receiving_facility: Text | None = None

    device_model: Literal["pocd", "plain", "none"] = "pocd"
    upload: Literal["transaction", "single"] = "transaction"
    patient_reference: Literal["identifier", "lookup", "create"] = "identifier"
    patient_system: Text | None = None
    patient_systems: dict[str, Text] = {}
    observation_status: Literal["final", "preliminary"] = "final"

    include_patient: bool = False
    mqtt_version: Literal["auto", "5", "3.1.1"] = "auto"

    @property
    def is_forwarded(self) -> bool:
        return self.url == "cluster"

    @property
    def endpoint(self) -> Endpoint:
        return parse_endpoint(self.url, _SCHEMES[self.format])

    @property
    def client_tls(self) -> TlsTable | None:
        """None only for a plain-text url."""
        return (self.tls or TlsTable()) if self.endpoint.tls else None

    @property
    def warnings(self) -> list[str]:
        if self.is_forwarded:
            return []
        endpoint, found = self.endpoint, []
        if not endpoint.tls and not _is_loopback(endpoint.host):
            what = "credentials and patient data" if self.auth else "patient data"
            secure = _SCHEMES[self.format][1]
            found.append(f"{self.name}: {what} cross the network unencrypted; use {secure}://")
        token_url = urlsplit((self.auth and self.auth.token_url) or "")
        if token_url.scheme == "http" and not _is_loopback(token_url.hostname or ""):
            found.append(f"{self.name}: credentials go to token_url unencrypted; use https://")
        return found

    def check_credentials(self) -> None:
        """Raises ValueError, which names the key, unless its certificates and secrets can be used.

        Not part of loading, since `vitalgate queue` must work without the service's secrets.
        """
        check_credentials(self.tls, self.auth)

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_the_format(cls, data: object) -> object:
        if isinstance(data, dict) and data.get("format") == "mqtt":
            return _MQTT_DEFAULTS | data
        return data

    @model_validator(mode="after")
    def _fits_the_format(self) -> Self:
        for other, keys in _FORMAT_KEYS.items():
            for key in self.model_fields_set.intersection(() if other == self.format else keys):
                raise ValueError(f'{key} applies only to format = "{other}"')
        if self.connections > 1 and self.format == "mqtt":
            raise ValueError("connections: MQTT has many messages in flight on its one connection")
        if self.is_forwarded:
            for key in sorted(self.model_fields_set.intersection(_PUBLISHERS_KEYS)):
                raise ValueError(f'{key} belongs in the publishers\' files, since url = "cluster"')
            return self
        if self.url.strip().lower() == "cluster":
            raise ValueError('url: write "cluster", in lower case and without spaces')
        try:
            parse_endpoint(self.url, _SCHEMES[self.format])
        except ValueError as error:
            raise ValueError(f'url {error}, for format = "{self.format}"') from None
        if self.tls is not None and not self.endpoint.tls:
            secure = _SCHEMES[self.format][1]
            raise ValueError(f"tls is set, but url is plain text; start it with {secure}://")
        if self.auth and self.format == "hl7v2":
            raise ValueError("auth: MLLP has no log-in; use tls with cert and key")
        if self.auth and self.format == "mqtt" and self.auth.type != "basic":
            raise ValueError('auth.type must be "basic", for format = "mqtt"')
        if self.auth and self.format == "fhir" and ":" in (self.auth.username or ""):
            raise ValueError("auth.username: HTTP basic allows no colon in it")
        token_url = self.auth and self.auth.token_url
        if token_url and self.endpoint.tls and urlsplit(token_url).scheme != "https":
            raise ValueError("auth.token_url must start with https://, as url does")
        return self
