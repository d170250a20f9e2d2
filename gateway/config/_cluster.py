"""The [cluster] table."""

from importlib.util import find_spec
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from gateway.config._addresses import Endpoint, parse_endpoint
from gateway.config._auth import AuthTable, check_credentials
from gateway.config._checking import PathText, Table
from gateway.config._security import TlsTable
from gateway.config._storage import Size

_SCHEMES = ("nats", "tls")
_PUBLISHERS_KEYS = ("replicas", "partitions", "max_size")


def _server(text: str) -> str:
    parse_endpoint(text, _SCHEMES)
    return text


def _listed(value: object) -> object:
    return [each.strip() for each in value.split(",")] if isinstance(value, str) else value


class ClusterTable(Table):
    servers: Annotated[
        list[Annotated[PathText, AfterValidator(_server)]],
        BeforeValidator(_listed),
        Field(min_length=1),
    ]
    role: Literal["gateway", "publisher"] = "gateway"
    tls: TlsTable | None = None
    auth: AuthTable | None = None

    replicas: Literal[1, 3, 5] = 3
    partitions: Annotated[int, Field(ge=1, le=256)] = 8
    max_size: Size = 10**9

    @property
    def endpoints(self) -> list[Endpoint]:
        return [parse_endpoint(each, _SCHEMES) for each in self.servers]

    @property
    def client_tls(self) -> TlsTable | None:
        """None only for plain-text servers."""
        return (self.tls or TlsTable()) if self.endpoints[0].tls else None

    @property
    def warnings(self) -> list[str]:
        is_remote = not all(each.is_loopback for each in self.endpoints)
        cautions = {
            "cluster.servers: patient data crosses the network unencrypted; use tls://": (
                is_remote and not self.client_tls
            ),
            "cluster.replicas = 1: a server that loses power can forget an ADT message": (
                self.replicas == 1
            ),
        }
        return [text for text, applies in cautions.items() if applies]

    def check_usable(self) -> None:
        """Raises ValueError, which names the key. Not part of loading, as for a destination."""
        if not find_spec("nats"):
            raise ValueError("servers: needs the extra `cluster`: pip install '.[cluster]'")
        check_credentials(self.tls, self.auth)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if len({each.scheme for each in self.endpoints}) > 1:
            raise ValueError("servers must all start with tls://, or all with nats://")
        if self.tls is not None and not self.client_tls:
            raise ValueError("tls is set, but servers are plain text; start them with tls://")
        if self.auth and self.auth.type not in ("basic", "bearer"):
            raise ValueError('auth.type must be "basic" or "bearer"')
        for key in self.model_fields_set.intersection(_PUBLISHERS_KEYS):
            if self.role != "publisher":
                raise ValueError(f'{key} applies only to role = "publisher"')
        return self
