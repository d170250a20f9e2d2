"""vitalgate probe"""

import asyncio
import json
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from gateway.cli._scan import harmless, scan
from gateway.config._addresses import FileAddress, SerialAddress
from gateway.config._profiles import Line, Profiles
from gateway.core._judging import judge
from gateway.diagnosis._catalogue import line_of
from gateway.diagnosis._findings import Finding, Verdict
from gateway.diagnosis._fits import Fit
from gateway.diagnosis._ports import stable_link
from gateway.diagnosis._probing import Probe
from gateway.diagnosis._stand_in import address_of, device_from, spelled_out
from gateway.model._errors import UserError
from gateway.model._metrics import METRICS
from gateway.model._reports import Age, Samples

_STATUS = {
    Verdict.FOUND: 0,
    Verdict.NO_PERMISSION: 2,
    Verdict.PORT_IN_USE: 2,
    Verdict.NO_SUCH_PORT: 2,
    Verdict.CANNOT_OPEN: 2,
}
_NOT_FOUND = 1
_IDENTITY = ("manufacturer", "model", "serial_number", "system_id")
_MEASURE = (
    "A blood pressure monitor or spot-check device sends only after a measurement: take one while "
    "probing with --timeout 90."
)
_REPLAY = (
    "`vitalgate decode` with --profile reads this file. A file:// link plays it as if it were "
    "happening now, so set demo = true."
)
_TRANSMIT = "Some devices send nothing until they are asked: --transmit sends start commands."


def execute(arguments: Namespace) -> int:
    profiles = Profiles(arguments.profiles)
    if arguments.scan:
        if arguments.profile or arguments.transmit:
            raise UserError("--scan: only lists; --profile and --transmit need a link")
        return scan(arguments, profiles)
    if arguments.adapter:
        raise UserError("--adapter: is for --scan; a link takes it as ble://ADDRESS?adapter=hci1")
    try:
        if arguments.profile is not None:
            profiles.check_name(arguments.profile)
    except ValueError as error:
        raise UserError(f"--profile: {error}") from None
    link = spelled_out(arguments.link)
    probe = Probe(
        link,
        profiles,
        arguments.profile,
        arguments.transmit,
        arguments.timeout,
        lambda doing: print(f"{link}: {doing}", file=sys.stderr),
    )
    finding = asyncio.run(probe.run())
    result = _result(finding, probe)
    status = _STATUS.get(finding.verdict, _NOT_FOUND)
    if arguments.json:
        print(json.dumps(result, indent=2))
    elif status > _NOT_FOUND:
        raise UserError(finding.message)
    else:
        _print(result)
    return status


def _result(finding: Finding, probe: Probe) -> dict[str, Any]:
    fits, notes = finding.fits, list(finding.notes)
    links = {each.name: _in_full(_link_for(each, finding, probe.link)) for each in fits}
    profile = probe.profiles.get(probe.expected) if probe.expected else None
    given = line_of(address_of(probe.link, profile.line if profile else Line()))
    heard = finding.line
    if fits and given and heard and given.baud != heard.baud and (profile or "?" in probe.link):
        notes.insert(0, f"Wrong baud rate: the device sends at {heard.baud}, not {given.baud}.")
    if finding.asked:
        notes.append("It answered a start command, so leave listen_only off.")
    if finding.verdict is Verdict.SILENCE and not probe.link.startswith(("file:", "ble:")):
        notes += [_MEASURE] * (not profile or not profile.period)
        notes += [_TRANSMIT] * (not probe.transmit and (not profile or profile.wire.needs_host))
    address = address_of(probe.link, Line())
    if fits and isinstance(address, SerialAddress) and (stable := stable_link(address.port)):
        notes.append(f"This port's number may change at a restart; {stable} will not.")
    if fits and isinstance(address, FileAddress):
        notes.append(_REPLAY)
    facts = (fits[0].facts | {"system_id": fits[0].system_id} if fits else {}).items()
    return {
        "link": probe.link,
        "verdict": finding.verdict,
        "message": finding.message,
        "notes": notes,
        "line": heard.label if heard else None,
        "profiles": [
            {
                "name": each.name,
                "description": each.profile.description,
                "protocol": each.protocol,
                "link": links[each.name],
                "values": _values(each, probe.profiles),
                "waveforms": sorted(
                    {r.trace.metric for r in each.reports if isinstance(r, Samples)}
                ),
            }
            for each in fits
        ],
        "identification": {name: value for name, value in facts if value and name in _IDENTITY},
    }


def _link_for(fit: Fit, finding: Finding, link: str) -> str:
    """With the settings in which the line differs from the profile's."""
    heard, usual = finding.line, fit.profile.line
    given = line_of(address_of(link, usual))
    if not heard or not given:
        return link
    # Listening proves the rate and the data bits. Parity shows only in 7-bit text.
    proven = ("baud", "data_bits", *(["parity"] if heard.data_bits == 7 else []))
    line = given.model_dump() | {key: getattr(heard, key) for key in proven}
    changes = {key: value for key, value in line.items() if value != getattr(usual, key)}
    return f"{link.partition('?')[0]}?{urlencode(changes)}".removesuffix("?")


def _in_full(link: str) -> str:
    """It may be pasted into a configuration in another folder."""
    scheme, _, place = link.partition("://")
    is_relative = scheme in ("serial", "file") and not place.startswith("/")
    if is_relative and Path(place.partition("?")[0]).exists():  # as COM3 does not
        return f"{scheme}://{Path.cwd() / place}"
    return link


def _values(fit: Fit, profiles: Profiles) -> list[dict[str, Any]]:
    """The latest of each, judged as `run` would judge it."""
    spec = device_from(profiles, profile=fit.name, link="file://-").spec
    latest = {
        (reading.metric, reading.channel): {
            "metric": reading.metric,
            "channel": reading.channel,
            "value": None if reading.value is None else round(reading.value, reading.decimals),
            "unit": METRICS[reading.metric].unit,
            "flags": reading.flags,
        }
        for frame in fit.frames
        for reading in judge(frame, spec, ["stored"] * (frame.age in (Age.STORED, Age.EXPORTED)))
    }
    return list(latest.values())


def _value_text(value: dict[str, Any]) -> str:
    name = "/".join(filter(None, (value["metric"], value["channel"])))
    unit = "" if value["unit"] == "1" else f" {value['unit']}"
    number = "none" if value["value"] is None else f"{value['value']:g}{unit}"
    return f"{name} {number}" + (f" ({', '.join(value['flags'])})" if value["flags"] else "")


def _print(result: dict[str, Any]) -> None:
    """What follows the [[device]] line can be pasted as it is."""
    print(result["message"][0].upper() + result["message"][1:], *result["notes"], sep="\n")
    found = result["profiles"]
    if not found:
        return
    print()
    readings = {each["protocol"]: each for each in found}
    for name, value in result["identification"].items():
        print(f"  {name}: {harmless(value)}")
    for each in readings.values():
        shown = [*map(_value_text, each["values"]), *(f"{w} waveform" for w in each["waveforms"])]
        print(f"  as {each['protocol']}: {', '.join(shown) or 'no values yet'}")
    print('\n[[device]]\nid = "bed-1"')
    one_link = len({each["link"] for each in found}) == 1
    if len(found) > 1:
        print(f"# Uncomment the one {'line' if one_link else 'pair of lines'} for your device:")
    for each in found:
        mark = "# " * (len(found) > 1)
        print(f"{mark}profile = {_quoted(each['name'])}  # {each['description']}")
        if not one_link:
            print(f"{mark}link = {_quoted(each['link'])}")
    if one_link:
        print(f"link = {_quoted(found[0]['link'])}")


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
