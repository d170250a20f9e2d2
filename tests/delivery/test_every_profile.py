"""One ward with every shipped profile: simulator, TCP, gateway, and all three receivers."""

import asyncio
from collections import defaultdict
from contextlib import AsyncExitStack
from datetime import datetime
from functools import partial

import pytest

from gateway.config._site import build_site
from gateway.demo._loopback import serving
from gateway.model._events import Measured, Reading
from gateway.model._metrics import WAVEFORMS
from gateway.simulation._scenarios import steady
from gateway.simulation._simulator import SimulatedDevice
from tests.support import wire
from tests.support.receivers import HOST, MDC, fhir_values, hl7_listener, hl7_values, until
from tests.support.running import destination, gateway_running

PATIENT = steady(0)
CODES = MDC | {"rso2": ("150688",), "delta_hbo2": ("VG_DELTA_HBO2",)}
WAVEFORM_CODES = {
    "pleth": "150452",
    "pleth_red": "VG_PLETH_RED",
    "pleth_ir": "VG_PLETH_IR",
    "cuff": "150300",
    "envelope_pressure": "VG_ENVELOPE_PRESSURE",
    "envelope_amplitude": "VG_ENVELOPE_PULSE",
    "intensity": "VG_LIGHT_INTENSITY",
}


async def play(profile, finished, reader, writer):
    """Sends without waiting for the clock: a few periods, or a whole cuff cycle."""
    if profile.text and not profile.period:  # an export, of which a few rows will do
        profile = profile.model_copy(update={"period": 1.0})
        vars(profile).pop("wire", None)
    device = SimulatedDevice(profile, lambda _: PATIENT, datetime.now())
    has_cuff_cycle = "cuff_pressure" in profile.wire.gives and profile.period

    async def answer():
        while data := await reader.read(4096):
            writer.write(device.answer(data, 0))

    answering = asyncio.create_task(answer())
    for number in range(7 if has_cuff_cycle else max(3, round(1 / device.period_s))):
        writer.write(device.transmit(number * device.period_s))
        await asyncio.sleep(0.3 if profile.wire.needs_host else 0.02)
    finished.append(profile)
    await answering


async def run_ward(folder, medplum, broker):
    """By profile: the HL7 messages, FHIR Observations and MQTT payloads under its patient."""
    finished, devices, store = [], [], medplum.new_store()
    async with AsyncExitStack() as stack:
        for name in wire.PROFILES.names:
            handler = partial(play, wire.PROFILES.get(name), finished)
            link = f"tcp://{HOST}:{await stack.enter_async_context(serving(handler))}"
            keys = {"stored": "send", "unknown_age": "send"}
            devices.append({"id": name, "profile": name, "link": link, "patient": name} | keys)
        url, messages = await stack.enter_async_context(hl7_listener())
        published = stack.enter_context(broker.subscription())
        # Medplum takes some 15 messages a second, so no receiver gets more than is checked.
        keys = {"every": "24h", "waveforms": True, "questionable": "flag", "derived": "none"}
        keys |= {"sets": False, "alarms": False}
        tables = [
            destination(url, **keys),
            destination(store, device_model="none", **keys),
            destination(broker.url, include_patient=True, **keys),
        ]
        site = build_site({"device": devices, "destination": tables}, folder / "site.toml")
        async with gateway_running(site) as (gateway, groups):
            await until(lambda: len(finished) == len(devices))
            await until(lambda: len(measuring(groups)) == len(devices))
            await gateway.journal.end_periods()
            counts = gateway.journal.outbox.counts
            await until(lambda: not any(each.waiting for each in counts().values()), 80)
            assert not any(each.held or each.refused for each in counts().values())
        await until(lambda: published[-1][1].get("state") == "offline")

    outputs = defaultdict(lambda: ([], [], []))
    for message in messages:
        outputs[message["PID.F3"]][0].append(message)
    for observation in medplum.search(store, "Observation", 10_000):
        outputs[observation["subject"]["identifier"]["value"]][1].append(observation)
    for _, payload, *_ in published:
        if payload["kind"] in ("reading", "waveform"):
            assert payload["patient"]["id"] == payload["device"]
            outputs[payload["device"]][2].append(payload)
    return outputs, groups


def measuring(groups):
    return {group.source.device for group in groups if isinstance(group.events[0], Measured)}


async def test_every_profile_reaches_all_three_receivers(tmp_path, medplum, broker, subtests):
    assert WAVEFORM_CODES.keys() == WAVEFORMS.keys()
    outputs, groups = await run_ward(tmp_path, medplum, broker)
    for name in wire.PROFILES.names:
        own = [e for g in groups if g.source.device == name and not g.derivation for e in g.events]
        with subtests.test(name):
            assert check_numbers(own, *outputs[name]) + check_waveforms(*outputs[name])


def check_numbers(events, messages, observations, payloads):
    readings = [each for each in events if isinstance(each, Reading) and each.value is not None]
    metrics = {each.metric for each in readings} & CODES.keys()
    for metric in metrics:
        keys = {
            f"{metric}/{r.channel}" if r.channel else metric for r in readings if r.metric == metric
        }
        expected = sorted({PATIENT.values.get(key, PATIENT.values[metric]) for key in keys})
        for values in (
            hl7_values(messages, *CODES[metric]),
            fhir_values(observations, *CODES[metric]),
            [payload["value"] for payload in payloads if payload["metric"] == metric],
        ):
            assert sorted(set(values) - {None}) == pytest.approx(expected, abs=0.01), metric
    return len(metrics)


def check_waveforms(messages, observations, payloads):
    blocks = [payload for payload in payloads if payload["kind"] == "waveform"]
    rows = [row for message in messages for row in message.segments("OBX") if str(row[2]) == "NA"]
    for metric in {block["metric"] for block in blocks}:
        code = WAVEFORM_CODES[metric]
        samples = next(block["samples"] for block in blocks if block["metric"] == metric)
        row = next(row for row in rows if str(row[3]).startswith(f"{code}^"))
        assert list(map(float, str(row[5]).split("^"))) == pytest.approx(samples)
        texts = [
            each.get("valueString") or each.get("valueSampledData", {}).get("data", "")
            for each in observations
            if each["code"]["coding"][0]["code"] == code
        ]
        assert any(list(map(float, text.split())) == pytest.approx(samples) for text in texts)
    return len(blocks)
