"""vitalgate status"""

import json
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

from gateway.cli._columns import plain, print_columns
from gateway.config._site import read_site
from gateway.model._errors import UserError
from gateway.service import _control
from gateway.service.overview._shapes import Destination, Device, Status, Value

_IN_ORDER = ("good", "resting")
_DEVICE_COLUMNS = "DEVICE BED PATIENT STATE VALUES AGE PERIOD DISCARDED ALARMS"
_DESTINATION_COLUMNS = "DESTINATION STATE DELIVERED LATENCY WAITING OLDEST HELD REFUSED"
_SHORT_NAMES = {
    "spo2": "SpO2",
    "pulse_rate": "PR",
    "nibp_systolic": "sys",
    "nibp_diastolic": "dia",
    "rso2": "rSO2",
}


def execute(arguments: Namespace) -> int:
    site = read_site(arguments.config)
    report: Any = _control.ask(site.state, {"command": "status"})
    if not report:
        raise UserError(f"no gateway is running on {site.state}; `vitalgate queue` needs none")
    status, devices = report["status"], report["devices"]
    if arguments.json:
        print(json.dumps(report, indent=2))
    else:
        _show(status, devices)
    return 1 if any(_problems(status, devices)) else 0


def _span(seconds: float | None) -> str:
    if seconds is None:
        return "-"
    units = ((172_800, 86_400, "d"), (7200, 3600, "h"), (120, 60, "min"), (0, 1, "s"))
    size, name = next(unit[1:] for unit in units if seconds >= unit[0])
    return f"{seconds // size:.0f} {name}"


def _seconds(seconds: float | None) -> str:
    return "-" if seconds is None else f"{seconds:.2f} s"


def _value(value: Value) -> str:
    name = _SHORT_NAMES[value["metric"]] + (f"/{value['channel']}" if value["channel"] else "")
    doubt = "?" if value["quality"] == "questionable" else ""
    origin = " (derived)" if value["origin"] == "derived" else ""
    return f"{name} {value['text'] or '--'}{doubt}{origin}"


def _whose(device: Device) -> str:
    """Another device's numbers must not stand beside this one's patient."""
    marks = [alarm["condition"] for alarm in device["alarms"]]
    marks += [flag for value in device["values"] if value["text"] for flag in value["flags"]]
    if "wrong_device" in marks:
        return "not known"
    patient = device["association"]["patient"]
    return patient["id"] if patient else device["association"]["state"]


def _device_row(device: Device) -> tuple[str | None, ...]:
    values = [v for v in device["values"] if v["metric"] in _SHORT_NAMES and not v["supplementary"]]
    # Of the last numbers: that of a dash would make a silent device look recent.
    ages = [value["number_age"] for value in values if value["number_age"] is not None]
    return (
        device["id"],
        device["bed"],
        _whose(device),
        device["state"].replace("_", " "),
        " ".join(map(_value, values)),
        _span(max(ages, default=None)),
        _seconds(device["link"]["update_period"]),
        f"{device['link']['discarded_bytes']} B",
        ", ".join(alarm["condition"] for alarm in device["alarms"]),
    )


def _destination_row(each: Destination) -> tuple[object, ...]:
    waiting = (each["waiting"], _span(each["oldest_waiting_age"]))
    delivered = (each["delivered"], _seconds(each["mean_latency"]))
    return each["name"], each["state"], *delivered, *waiting, each["held"], each["refused"]


def _problems(status: Status, devices: list[Device]) -> Iterator[str]:
    yield from (alarm["text"] for alarm in status["alarms"])
    if status["storage"]["state"] != "ok":
        yield status["storage"]["text"]
    if status["reload_problem"]:
        yield f"The last reload failed: {status['reload_problem']}"
    if status["corrections"]:
        yield f"{status['corrections']} message(s) to correct: `vitalgate patients corrections`"
    for device in devices:
        link, state = device["link"], device["state"]
        if state not in _IN_ORDER or link["diagnosis"]:
            flags = sorted({flag for value in device["values"] for flag in value["flags"]})
            cause = link["reason"] or link["diagnosis"] or ", ".join(flags) or "no value yet"
            yield f"{device['id']}: {state.replace('_', ' ')}: {cause}"
        if device["association"]["state"] == "conflict":
            yield f"{device['id']}: the patient is in doubt: `vitalgate patients list`"
    for each in status["destinations"]:
        if each["state"] == "removed":
            yield f"{each['name']}: {each['problem']}: `vitalgate queue --discard-backlog`"
        elif each["problem"]:
            yield f"{each['name']}: {each['problem']}"
        if each["refused"]:
            yield f"{each['name']}: {each['refused']} dead letter(s): `vitalgate queue --list`"


def _show(status: Status, devices: list[Device]) -> None:
    demo = ", simulated data" if status["demo"] else ""
    journal_mb = status["storage"]["journal_bytes"] / 1e6
    print(
        f"{status['name']}: Vitalgate {status['version']}, up {_span(status['uptime'])}, "
        f"journal {journal_mb:.1f} MB{demo}"
    )
    if feed := status["feed"]:
        last = f"last at {feed['last_message']}" if feed["last_message"] else "no message yet"
        counts = f"{feed['accepted']} accepted, {feed['rejected']} refused"
        print(f"ADT on port {feed['port']}: {counts}, {last}")
    print()
    rows = map(_device_row, sorted(devices, key=lambda each: each["state"] in _IN_ORDER))
    print_columns([_DEVICE_COLUMNS.split(), *rows])
    print()
    print_columns([_DESTINATION_COLUMNS.split(), *map(_destination_row, status["destinations"])])
    print()
    for problem in [*_problems(status, devices)] or ["No problems."]:
        print(plain(problem))
