"""The keys of the configuration file."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from gateway.config._addresses import Endpoint, parse_endpoint
from gateway.config._checking import FORMAT_VERSION, Duration, Table, Text, Version
from gateway.config._fact_tables import FactTables
from gateway.config._recompute import RecomputeTable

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
_MQTT_DEFAULTS = {
    "every": "0s",
    "questionable": "flag",
    "unassigned": "send",
    "waveforms": True,
    "derived": "all",
}


def _eui64(text: str) -> str:
    digits = re.sub("[-:]", "", text).upper()
    if not re.fullmatch("[0-9A-F]{16}", digits):
        raise ValueError("must be 16 hexadecimal digits")
    return digits


def _patient(text: str) -> str:
    if text == '""' or text.startswith("^"):
        raise ValueError("has no identifier; leave the key out if there is no patient")
    return text


def _path(text: str) -> str:
    if not text.strip() or "\0" in text:
        raise ValueError("must not be empty or hold a NUL")
    return text.strip()


Eui64 = Annotated[str, AfterValidator(_eui64)]
PathText = Annotated[str, AfterValidator(_path)]
Side = Literal["left", "right"]


class GatewayTable(Table):
    name: Text = "vitalgate"
    state: PathText = "state"
    eui64: Eui64 | None = None
    profiles: PathText | None = None
    mappings: PathText | None = None
    demo: bool = False


class ListenerTable(Table):
    listen: Text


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


class DestinationTable(Table):
    name: Text
    format: Literal["hl7v2", "fhir", "mqtt"]
    url: PathText
    every: Duration = 60.0
    ack_timeout: Annotated[Duration, Field(gt=0)] = 10.0
    questionable: Literal["withhold", "flag"] = "withhold"
    unassigned: Literal["hold", "send"] = "hold"
    waveforms: bool = False
    alarms: bool = True
    sets: bool = True
    derived: Literal["none", "primary", "all"] = "primary"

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
    def endpoint(self) -> Endpoint:
        return parse_endpoint(self.url, _SCHEMES[self.format])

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
        try:
            parse_endpoint(self.url, _SCHEMES[self.format])
        except ValueError as error:
            raise ValueError(f'url {error}, for format = "{self.format}"') from None
        return self


class SiteFile(Table):
    version: Version = FORMAT_VERSION
    gateway: GatewayTable = GatewayTable()
    web: ListenerTable | None = None
    adt: ListenerTable | None = None
    device: list[DeviceTable] = []
    destination: list[DestinationTable] = []
