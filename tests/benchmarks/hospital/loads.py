"""What each destination takes, and the configuration that says so."""

import json
from dataclasses import dataclass, field

from tests.support.receivers import HOST, free_port


@dataclass(frozen=True)
class Share:
    every_s: int
    everything: bool  # waveforms and supplementary values too
    keys: dict = field(default_factory=dict)


_MINUTE, _SECOND = Share(60, False), Share(1, True)
LOADS = {
    "ward": {"hl7v2": _MINUTE, "fhir": _MINUTE, "mqtt": _SECOND},
    "all": {"hl7v2": _SECOND, "fhir": _SECOND, "mqtt": _SECOND},
    "unthinned": {"hl7v2": _MINUTE, "fhir": _MINUTE, "mqtt": Share(0, True)},
}


def _table(heading, **keys):
    return heading + "".join(f"\n{key} = {json.dumps(value)}" for key, value in keys.items())


def configuration(shares, monitors, urls):
    devices = (
        _table(
            "[[device]]",
            id=each.id,
            profile=each.profile,
            link=f"tcp://{HOST}:{each.port}",
            bed=f"W{each.bed // 25}^1^{each.bed}",
            patient=f"P{each.bed}",
        )
        for each in monitors
    )
    destinations = (
        _table(
            "[[destination]]",
            name=name,
            format=name,
            url=urls[name],
            every=f"{share.every_s}s",
            waveforms=share.everything,
            derived="all" if share.everything else "primary",
            **share.keys,
        )
        for name, share in shares.items()
    )
    web = _table("[web]", listen=f"{HOST}:{free_port()}")
    return "\n\n".join((web, *devices, *destinations)) + "\n"
