"""The profiles as Markdown: the generated part of docs/devices.md."""

import textwrap
from collections.abc import Iterator, Mapping

from gateway.config._profiles import Profile
from gateway.model._facts import FACT_TYPES, SETS, Origin
from gateway.model._metrics import METRICS, WAVEFORMS, Module

_KINDS = {Module.OXIMETER: "SpO2", Module.NIBP: "NIBP", Module.NIRS: "NIRS"}
_PARAMETERS = (*METRICS, "signal_inadequate", *WAVEFORMS)


def link_label(profile: Profile) -> str:
    """How the device is reached. A Bluetooth device has a line only if its profile states one."""
    if profile.wire.introduction:
        return "TCP"
    if profile.protocol == "invos-export" or (profile.text and profile.text.exported):
        return "file"
    if not profile.bluetooth:
        return profile.line.label
    return f"BLE, {profile.line.label}" if "line" in profile.model_fields_set else "BLE"


def annex_hh_rows(profile: Profile) -> dict[str, list[str]]:
    """By set, the rows that the device itself gives."""
    gives = profile.wire.gives
    rows = {"parameters": [name for name in _PARAMETERS if name in gives]}
    for name in SETS:
        rows[name] = [f.name for f in FACT_TYPES.values() if f.set == name and f.name in gives]
    return {name: names for name, names in rows.items() if names}


def _item(label: str, text: str) -> str:
    item = f"- **{label}:** {' '.join(text.split())}"
    return textwrap.fill(
        item, 100, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )


def _names(names: list[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def _section(name: str, profile: Profile) -> Iterator[str]:
    rows = annex_hh_rows(profile)
    from_device = "; ".join(f"{each}: {_names(names)}" for each, names in rows.items())
    if profile.bluetooth:
        from_device += "; over Bluetooth, any identification and battery level that it offers"
    stated = [fact.name for fact in profile.facts(Origin.PROFILE).values()]
    items = {
        "Cable": profile.cable,
        "Menu": profile.menu,
        "From the device": f"{from_device}.",
        "From the profile": f"{_names(stated)}." if stated else "",
        "Evidence": f"{profile.evidence.capitalize()}. {profile.checked_with}",
        "Notes": profile.notes,
    }
    yield f"\n### {name}\n"
    yield f"{profile.description}. Protocol `{profile.protocol}`.\n"
    yield from (_item(label, text) for label, text in items.items() if text)


def markdown(profiles: Mapping[str, Profile]) -> str:
    lines = ["| Profile | Device | Measures | Link | Evidence |", "|---|---|---|---|---|"]
    for name, profile in profiles.items():
        kinds = ", ".join(_KINDS[module] for module in profile.wire.modules)
        description = profile.description.replace("|", "\\|")
        cells = (f"[{name}](#{name})", description, kinds, link_label(profile), profile.evidence)
        lines.append(f"| {' | '.join(cells)} |")
    for name, profile in profiles.items():
        lines += _section(name, profile)
    return "\n".join(lines)
