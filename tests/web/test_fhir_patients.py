"""Whose readings /fhir gives, and which it calls the latest."""

from dataclasses import replace

from gateway.journal import _charted
from gateway.model._events import Reading
from gateway.model._time import iso_time
from tests.service.rig import monitor
from tests.support import adt, wire
from tests.support.bedside import FOREHEAD, Bedside
from tests.support.fhir_pull import SPO2, endpoint, matches, values
from tests.support.receivers import HOST, free_port, until
from tests.support.running import Clock, destination

LATEST = f"Observation/$lastn?patient=MRN1&code={SPO2}"


def spo2_of(patient):
    return f"Observation?code={SPO2}&_sort=date&patient:identifier={patient}"


async def show(served, bed, spo2, **fields):
    """Returns once the reading is in the journal, with its time."""
    seen = []
    served.gateway.observers.append(seen.extend)
    await bed.show(spo2, **fields)
    await until(lambda: any(isinstance(group.events[0], Reading) for group in seen))
    await served.committed()
    return next(group.time_ms for group in seen if isinstance(group.events[0], Reading))


async def test_a_late_transfer_and_a_merge_show_at_once(tmp_path):
    clock = Clock()
    async with monitor() as bed, endpoint(tmp_path, [bed], clock=clock) as served:
        await served.tell(adt.adt("A01", "A", time=clock().wall_ms - 5000))
        await show(served, bed, 91)
        clock.skipped_s += 5
        moved_ms = await show(served, bed, 92) - 1000
        first, second = await served.all(spo2_of("A"))

        await served.tell(adt.adt("A02", "A", "WARD^1^1", time=moved_ms))
        assert await served.values(f"Observation?code={SPO2}") == [91]
        await served.get(f"Observation/{second['id']}", 404)

        await served.tell(adt.adt("A01", "B", time=moved_ms))
        assert [await served.values(spo2_of(each)) for each in "AB"] == [[91], [92]]
        assert (await served.get(f"Observation/{second['id']}"))["subject"]["identifier"][
            "value"
        ] == "B"

        await served.tell(adt.merge("A", "C"))
        assert await served.all(spo2_of("A")) == []
        assert [each["id"] for each in await served.all(spo2_of("C"))] == [first["id"]]


async def test_held_readings_are_nobody_s_until_an_operator_assigns_them(tmp_path):
    clock, ehr = Clock(), [destination(f"mllp://{HOST}:{free_port()}")]
    async with (
        monitor(serial="0000012345") as bed,
        endpoint(tmp_path, [bed], clock=clock, destinations=ehr) as served,
    ):
        clock.skipped_s += 1
        await served.tell(adt.adt("A01", "ELSEWHERE", "WARD^1^1"))
        clock.skipped_s += 5
        start_ms = await show(served, bed, 91)
        clock.skipped_s += 5
        await served.tell(adt.adt("A01", "A", time=clock().wall_ms))
        end_ms = await show(served, bed, 92, sn="0000099999")
        assert await served.all("Observation") == []

        span = {"device": "bed-1", "from": iso_time(start_ms), "until": iso_time(end_ms + 1)}
        await served.http.post("/api/v1/held/assign", json=span | {"patient": "B^^^HOSP"})
        assert [await served.values(spo2_of(each)) for each in "AB"] == [[], [91]]
        await served.tell(adt.merge("B", "C"))
        assert await served.values(spo2_of("C")) == [91]


async def test_a_number_that_two_authorities_share_never_mixes_two_people(tmp_path):
    groups = []
    for spo2, patient in enumerate(("7^^^NORTH", "7^^^SOUTH&1.2.3&ISO", "7", "77^^^NORTH"), 91):
        groups += Bedside(id=f"d{spo2}", patient=patient, stream=f"s{spo2}").send(
            wire.masimo(f"{spo2:03d}")
        )
    async with endpoint(tmp_path, groups=groups) as served:
        config = served.gateway.site.path
        config.write_text(config.read_text() + '[web.fhir]\npatient_systems.NORTH = "urn:north"\n')
        before = served.gateway.site
        served.gateway.reload_wanted.set()
        await until(lambda: served.gateway.site is not before)
        for identifier, expected in {
            "urn:north|7": [91],
            "urn:oid:1.2.3|7": [92],
            "|7": [93],
            "7^^^north": [91],
            "7^^^SOUTH": [92],
            "7^^^": [93],
            "urn:west|7": [],
            "urn:north|7^^^SOUTH": [],
            "77": [94],
        }.items():
            assert await served.values(spo2_of(identifier)) == expected, identifier
        await served.tell(adt.adt("A01", "77^^^SOUTH", "WARD^1^1"))  # never measured
        for path in (spo2_of(7), spo2_of(77), "Observation/$lastn?patient=7&code=2708-6"):
            assert (await served.get(path, 400))["issue"][0]["code"] == "multiple-matches"


async def test_nothing_is_served_while_a_change_of_patient_cannot_be_written(tmp_path, monkeypatch):
    monkeypatch.setattr("gateway.web.fhir._routes.REBINDING_WAIT_S", 0.02)
    async with endpoint(tmp_path, groups=Bedside().send(wire.masimo())) as served:
        monkeypatch.setattr(type(served.gateway.journal), "is_rebinding", True)
        assert (await served.get("Observation", 503))["issue"][0]["code"] == "transient"


async def test_lastn_groups_by_code_and_keeps_ties(tmp_path):
    oximeter, cuff = Bedside(stream="a"), Bedside("and-tm2655", id="cuff", stream="b")
    nirs = Bedside("nonin-x100m", id="nirs", channels=FOREHEAD, stream="c")
    cuff.send(wire.and_frame(), after=2.5)
    for second in (1, 2, 3):
        oximeter.send(wire.masimo(f"09{second}", f"07{second}"))
        nirs.send(wire.nonin1(f" 6{second}, 7{second},---,---"))
    async with endpoint(tmp_path, groups=oximeter.groups + cuff.groups + nirs.groups) as served:
        ask = "Observation/$lastn?patient=MRN1"
        bundle = await served.get(f"{ask}&category=vital-signs")
        labels = sorted(each["code"]["text"] for each in matches(bundle))
        assert (labels, bundle["total"]) == (["Blood pressure", "Pulse rate", "SpO2"], 3)
        assert await served.values(f"{ask}&code=8867-4&max=3") == [73, 66, 72]
        assert await served.values(f"{ask}&code=8867-4&device=cuff") == [66]
        assert await served.values(f"{LATEST}&max=9&date=lt2026-03-01T08:00:03Z") == [92, 91]
        (rso2,) = served.gateway.site.codes.metrics["rso2"][:1]
        assert sorted(await served.values(f"{ask}&code={rso2.code}")) == [63, 73]


async def test_lastn_says_not_current_and_withholds_what_the_device_doubts(tmp_path):
    clock = Clock()
    async with (
        monitor(patient="MRN1") as bed,
        endpoint(tmp_path, [bed], clock=clock) as served,
    ):
        await show(served, bed, 97)
        assert await served.values(LATEST) == [97]
        clock.skipped_s += 1
        await show(served, bed, 88, exc="000C00")  # low signal quality
        assert await served.values(LATEST) == ["masked"]
        clock.skipped_s += 31
        served.gateway.ward.tick(served.gateway.clock())
        await served.committed()
        assert await served.values(LATEST) == ["not-performed"]
        assert await served.values(f"{LATEST}&max=3") == ["not-performed", "masked", 97]


async def test_lastn_is_not_misled_by_a_clock_that_was_set_back(tmp_path):
    bed = Bedside()
    (number,) = [g for g in bed.send(wire.masimo()) if isinstance(g.events[0], Reading)]
    (silence,) = [g for g in bed.wait(31) if isinstance(g.events[0], Reading)]
    async with endpoint(tmp_path, groups=[number]) as served:
        served.gateway.registrar.clock_set_back(number.time_ms + 1, number.time_ms - 3_600_000)
        await served.committed()
        await served.journal([replace(silence, time_ms=silence.time_ms - 3_600_000)])
        assert await served.values(f"{LATEST}&max=2") == ["not-performed", 97]
        assert await served.values(LATEST) == ["not-performed"]


async def test_lastn_hears_of_a_silent_monitor_whose_serial_number_is_not_known_again(tmp_path):
    before, after = Bedside(stream="a"), Bedside(stream="b")
    async with endpoint(tmp_path, groups=before.send(wire.masimo()) + after.wait(40)) as served:
        device = "device:identifier=vitalgate/bed-1@0000012345"
        assert await served.values(f"Observation?code={SPO2}&{device}") == [97]
        assert await served.values(f"{LATEST}&{device}") == ["not-performed"]


async def test_lastn_says_when_it_could_not_look_far_enough(tmp_path, monkeypatch):
    monkeypatch.setattr(_charted, "MAX_STEPS", 300)
    oximeter, cuff = Bedside(stream="a"), Bedside("and-tm2655", id="cuff", stream="b")
    cuff.send(wire.and_frame())
    for _ in range(120):
        oximeter.send(wire.masimo())
    async with endpoint(tmp_path, groups=cuff.groups + oximeter.groups) as served:
        assert (await served.get(LATEST))["total"] == 1
        ask = "Observation/$lastn?patient=MRN1&category=vital-signs"
        bundle = await served.get(ask)
        warning = bundle["entry"][-1]["resource"]["issue"][0]
        assert (values(matches(bundle)), "total" in bundle) == ([72, 97], False)
        older = warning["diagnostics"].partition("add ")[2]
        assert len(await served.all(f"{ask}&{older}&device=cuff")) == 2
