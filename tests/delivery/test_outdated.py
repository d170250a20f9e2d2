"""News of a patient that comes while a courier, with messages in hand, waits for its receiver."""

import asyncio
import json
from contextlib import asynccontextmanager

from gateway.demo._loopback import serving
from gateway.destinations._factory import courier_for
from tests.faults.evidence import Evidence
from tests.faults.receivers import FhirServer
from tests.patients.ward import ward
from tests.support.census import BED, ELSEWHERE, adt
from tests.support.receivers import HOST, until
from tests.support.running import destination, site
from tests.support.scripted_hl7 import ack, id_of

_CONNECT, _PUBLISH = 1, 3  # MQTT 3.1.1, section 2.2.1


@asynccontextmanager
async def sending_as_a(folder, table, seconds):
    """Yields a function that tells the gateway that B was in the bed all along."""
    async with ward(folder, [table]) as bed:
        await bed.tell(adt("A01", "A", BED, 0))
        bed.stream(*seconds)
        await bed.commit()
        config = site(folder, [table])
        courier = courier_for(config.destinations[0], config, bed.journal, bed.clock)
        committing = asyncio.create_task(bed.journal.run(lambda: bed.now.wall_ms))
        sending = asyncio.create_task(courier.run())
        try:
            yield lambda: bed.tell(adt("A02", "A", ELSEWHERE, 50), adt("A01", "B", BED, 50))
        finally:
            sending.cancel()
            bed.journal.stop()
            await committing
            await asyncio.wait([sending])
            await courier.close()


async def read_packet(reader):
    kind, length, shift = (await reader.readexactly(1))[0] >> 4, 0, 0
    while True:
        (byte,) = await reader.readexactly(1)
        length, shift = length | (byte & 0x7F) << shift, shift + 7
        if byte < 0x80:
            return kind, await reader.readexactly(length)


async def test_the_rest_of_an_mqtt_batch_names_the_new_patient(tmp_path):
    readings, resumed = [], asyncio.Event()

    async def broker(reader, writer):
        while True:
            kind, body = await read_packet(reader)
            if kind == _CONNECT:
                writer.write(b"\x20\x02\x00\x00")
            elif kind == _PUBLISH:
                id_at = 2 + int.from_bytes(body[:2])
                if (event := json.loads(body[id_at + 2 :])).get("metric") == "spo2":
                    readings.append((event["value"], event["patient"]["id"]))
                    await resumed.wait()
                writer.write(b"\x40\x02" + body[id_at : id_at + 2])

    async with serving(broker) as port:
        table = destination(f"mqtt://{HOST}:{port}", include_patient=True, mqtt_version="3.1.1")
        async with sending_as_a(tmp_path, table, range(60, 90)) as correct:
            await until(lambda: readings)
            await correct()
            resumed.set()
            await until(lambda: readings[-1][0] == 89)
    assert max(value for value, patient in readings if patient == "A") < 67  # the first 20 packets
    assert [value for value, patient in readings if patient == "B"] == list(range(60, 90))


async def test_an_hl7_message_is_not_repeated_under_the_old_patient_after_a_hang_up(tmp_path):
    patients, hang_up = [], asyncio.Event()

    async def receiver(reader, writer):
        while True:
            frame = await reader.readuntil(b"\x1c\r")
            if b"|NM|150456^" in frame:
                patients.append(frame.partition(b"\rPID|")[2].split(b"|")[2][:1].decode())
                if len(patients) == 2:
                    await hang_up.wait()
                    return
            writer.write(ack("AA", id_of(frame)))

    async with (
        serving(receiver) as port,
        sending_as_a(tmp_path, destination(f"mllp://{HOST}:{port}"), (60, 61)) as correct,
    ):
        await until(lambda: len(patients) == 2)
        await correct()
        hang_up.set()
        await until(lambda: len(patients) > 2)
    assert patients == ["A", "A", "B"]


async def test_an_observation_that_waited_for_its_device_names_the_new_patient(tmp_path):
    evidence = Evidence([])

    class SlowAtDevices(FhirServer):
        def _store(self, resource, **entry):
            if resource["resourceType"] == "Device" and not evidence.stored:
                self.answering.clear()
            return super()._store(resource, **entry)

    def patients():
        return {each.patient for each in evidence.arrivals if each.values}

    async with SlowAtDevices("fhir", evidence) as server:
        table = server.table | {"every": "0s", "sets": False}
        async with sending_as_a(tmp_path, table, (60,)) as correct:
            await until(lambda: evidence.stored)
            await correct()
            server.answering.set()
            await until(patients)
    assert patients() == {"B"}
