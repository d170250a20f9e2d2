"""The keys of the configuration file."""

import re
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator

from gateway.config._adt import AdtTable
from gateway.config._checking import FORMAT_VERSION, PathText, Table, Text, Version
from gateway.config._cluster import ClusterTable
from gateway.config._destinations import DestinationTable
from gateway.config._fact_tables import FactTables
from gateway.config._recompute import RecomputeTable
from gateway.config._storage import StorageTable
from gateway.config._web import WebTable


def _eui64(text: str) -> str:
    digits = re.sub("[-:]", "", text).upper()
    if not re.fullmatch("[0-9A-F]{16}", digits):
        raise ValueError("must be 16 hexadecimal digits")
    return digits


def _patient(text: str) -> str:
    if text == '""' or text.startswith("^"):
        raise ValueError("has no identifier; leave the key out if there is no patient")
    return text


Eui64 = Annotated[str, AfterValidator(_eui64)]
Side = Literal["left", "right"]


class GatewayTable(Table):
    name: Text = "vitalgate"
    state: PathText = "state"
    eui64: Eui64 | None = None
    profiles: PathText | None = None
    mappings: PathText | None = None
    demo: bool = False


class NameTable(Table):
    family: Text | None = None
    given: Text | None = None


class ChannelTable(Table):
    site: Text | None = None
    side: Side | None = None


class DeviceTable(FactTables):
    id: Text
    profile: Text
    link: PathText
    bed: Text | None = None
    patient: Annotated[Text, AfterValidator(_patient)] | None = None
    patient_name: Annotated[
        NameTable, BeforeValidator(lambda name: {"family": name} if isinstance(name, str) else name)
    ] = NameTable()
    serial: Text | None = None
    eui64: Eui64 | None = None
    listen_only: bool = False
    continuous: bool | None = None
    stored: Literal["hold", "send"] = "hold"
    unknown_age: Literal["hold", "send"] = "hold"
    site: Text | None = None
    side: Side | None = None
    channels: dict[str, ChannelTable] = {}
    options: dict[str, bool] = {}
    recompute: RecomputeTable = RecomputeTable()
    same_limb_as: Text | None = None


class SiteFile(Table):
    version: Version = FORMAT_VERSION
    gateway: GatewayTable = GatewayTable()
    storage: StorageTable = StorageTable()
    web: WebTable | None = None
    adt: AdtTable | None = None
    cluster: ClusterTable | None = None
    device: list[DeviceTable] = []
    destination: list[DestinationTable] = []
