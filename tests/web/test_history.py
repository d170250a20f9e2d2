import asyncio
import csv
import io
import json
import random
import re
from contextlib import closing
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from unittest.mock import patch

import jsonschema
import pytest
from pydantic import TypeAdapter

from gateway.journal._database import FILE_NAME, connect, connect_read_only
from gateway.journal._past import source_ids
from gateway.journal._writer import Batch, Writer
from gateway.model._events import Reading
from gateway.model._metrics import Module
from gateway.model._patients import Patient
from gateway.model._reports import Age, Frame, Value
from gateway.web.api import _history, _history_shapes, _pages
from gateway.web.api._csv import as_text
from gateway.web.api._trend_rows import Track, read_rows
from tests.support import signals, wire
from tests.support.bedside import HOSTILE, START, Bedside, every_kind
from tests.support.receivers import hl7_listener
from tests.support.running import destination
from tests.web.past import at, journalled

SPOILT = (
    b"\xff\x00\n[",
    b"[]",
    b'["oximeter",[["spo9",1,"good",[],0,null,null,"device"]],0,0,0,[]]',
)


def oximeter(values, bed=None):
    """One a second from at(1). None is a second of silence, and "off" one with the sensor off."""
    bed = bed or Bedside()
    for value in values:
        if value is None:
            bed.wait(1)
        else:
            bed.send(wire.masimo("---" if value == "off" else f"{value:03d}"))
    return bed


def readings(groups):
    return [group for group in groups if isinstance(group.events[0], Reading)]


def trend(folder, groups, seconds=3600, device="bed-1", start=0, **query):
    async def scenario():
        async with journalled(folder, groups) as past:
            return await past.get("trend", device, from_=at(start), until=at(seconds), **query)

    answer = asyncio.run(scenario())
    TypeAdapter(_history_shapes.Trend).validate_json(json.dumps(answer), strict=True)
    return answer


def line(answer, metric="spo2", continuous=True, origin="device"):
    """Its points, with times in seconds."""
    (points,) = [
        each["points"]
        for each in answer["series"]
        if (each["metric"], each["continuous"], each["origin"]) == (metric, continuous, origin)
    ]
    return [((time_ms - START.wall_ms) / 1000, *rest) for time_ms, *rest in points]


def values(points):
    return [point[1] for point in points]


async def pages(past, device="bed-1", between=None, **query):
    found = [await past.get("history", device, **query)]
    while found[-1]["next"]:
        if between:
            await between()
        found.append(await past.get("history", device, cursor=found[-1]["next"], **query))
    return found


def ids(found):
    return [event["id"] for page in found for event in page["events"]]


def table(response):
    assert response.content.startswith(b"\xef\xbb\xbf")
    return list(csv.DictReader(io.StringIO(response.content.decode("utf-8-sig"), newline="")))


def test_a_one_second_desaturation_survives_thinning(tmp_path):
    bed = oximeter([97] * 99 + [71] + [96] * 139)
    answer = trend(tmp_path, bed.groups, 240, points=4)
    last = readings(bed.groups)[-1]
    assert answer["step"] == 60
    assert [point[:5] for point in line(answer)] == [
        (59, 97, 97, 97, "good"),
        (119, 96, 71, 97, "good"),
        (179, 96, 96, 96, "good"),
        (239, 96, 96, 96, "good"),
    ]
    assert (line(answer)[-1][5], line(answer, "pulse_rate")[-1][5]) == (last.id, last.event_id(1))


def test_every_kind_of_gap_is_a_null(tmp_path):
    script = [91] * 5 + ["off"] * 3 + [92] * 5 + [None] * 4 + [93] * 5 + [None] * 40 + [94] * 5
    answer = trend(tmp_path, oximeter(script).groups, 100, points=20)
    assert [(round(p[0]), p[1], p[4]) for p in line(answer)] == [
        (4, 91, "good"),
        (5, 91, "good"),
        (6, None, "invalid"),
        (9, 92, "good"),
        (13, 92, "good"),
        (13, None, "missing"),
        (19, 93, "good"),
        (22, 93, "good"),
        (22, None, "missing"),
        (64, 94, "good"),
        (67, 94, "good"),
        (67, None, "missing"),
    ]
    assert all(each["continuous"] for each in answer["series"])


def test_no_line_crosses_a_gap_and_no_extreme_is_lost_however_it_is_thinned(tmp_path):
    chance = random.Random(6)
    script = [chance.choice(["off", *range(80, 100)]) for _ in range(400)]

    async def scenario():
        async with journalled(tmp_path, oximeter(script).groups) as past:
            for count in (1, 7, 60, 401):
                span = {"from_": at(-3400), "until": at(401)} if count == 60 else {}
                span = span or {"from_": at(0), "until": at(401)}
                points = line(await past.get("trend", points=count, **span))
                real = [point for point in points if point[1] is not None]
                assert len(points) <= 4 * count + 1
                assert [p[0] for p in points] == sorted(p[0] for p in points)
                for before, point in pairwise([(0,), *real]):
                    covered = [v for v in script[int(before[0]) : int(point[0])] if v != "off"]
                    assert point[1:4] == (covered[-1], min(covered), max(covered))
                for a, b in pairwise(points):
                    if None not in (a[1], b[1]):
                        assert "off" not in script[int(a[0]) : int(b[0])]

    asyncio.run(scenario())


def test_a_doubted_value_does_not_widen_a_good_point(tmp_path):
    bed = oximeter([97, 98])
    bed.send(wire.masimo("070", exc="000D00"))
    oximeter([96], bed)
    assert [point[1:5] for point in line(trend(tmp_path, bed.groups, 5, points=1))] == [
        (70, 70, 70, "questionable"),
        (96, 96, 98, "good"),
    ]


def test_two_patients_never_share_a_point_or_a_line(tmp_path):
    first, second, third, fourth = readings(oximeter([80, 81, 98, 99]).groups)
    renamed = replace(second, patient=replace(second.patient, family="Doe"))
    groups = [first, renamed, replace(third, patient=Patient("B")), replace(fourth, patient=None)]
    answer = trend(tmp_path, groups, 5, points=1)
    assert [point[1:4] for point in line(answer) if point[1]] == [
        (81, 80, 81),
        (98,) * 3,
        (99,) * 3,
    ]
    assert values(line(answer)) == [81, None, 98, None, 99]
    assert [
        (p["from"], p["until"], p["patient"] and p["patient"]["id"]) for p in answer["patients"]
    ] == [
        (at(1), at(2), "MRN1"),
        (at(3), at(3), "B"),
        (at(4), at(4), None),
    ]


def test_what_may_be_another_patients_is_not_in_the_trend(tmp_path):
    bed = oximeter([97], Bedside(serial="0000012345"))
    bed.send(Frame(Module.OXIMETER, (Value("spo2", 60),), age=Age.STORED))
    bed.send(Frame(Module.OXIMETER, (Value("spo2", 61),), age=Age.UNKNOWN))
    bed.send(wire.masimo("062", sn="0000099999"))
    # As when the site releases such data: it has a patient and no hold, but keeps its flags.
    released = [replace(g, hold=None, stream="r") for g in readings(bed.groups)[1:]]
    answer = trend(tmp_path, bed.groups + released, 60)
    assert [point[1:4] for point in line(answer)] == [(97, 97, 97), (None,) * 3]
    assert answer["not_live"] == 10


def test_results_and_spot_checks_are_all_kept(tmp_path):
    bed = oximeter([97] * 3)
    for number in (88, 89):
        bed.send(Frame(Module.OXIMETER, (Value("spo2", number),), spot=True))
    oximeter([96], bed)
    for number in range(100, 130):
        bed.send(Frame(Module.NIBP, (Value("nibp_systolic", number), Value("nibp_diastolic", 60))))
    answer = trend(tmp_path, bed.groups, points=1)
    assert values(line(answer, continuous=False)) == [88, 89]
    assert values(line(answer, "nibp_systolic", False)) == list(range(100, 130))
    assert line(answer)[0][1:4] == (96, 96, 97)


def test_a_stream_that_resumes_at_the_start_of_the_span_is_no_spot_check(tmp_path):
    bed = oximeter([97] + [None] * 40 + [90, 91, 92])
    answer = trend(tmp_path, bed.groups, 45, start=40)
    assert values(line(answer)) == [90, 91, 92]
    assert all(each["continuous"] for each in answer["series"])


def test_a_recomputed_value_is_its_own_unbroken_series(tmp_path):
    bed = Bedside("nonin-df2")
    signals.monitor(bed, 40, shown=100)
    answer = trend(tmp_path, bed.groups, 41)
    assert set(values(line(answer, "pulse_rate"))) == {100}
    derived = values(line(answer, "pulse_rate", origin="derived"))
    assert len(derived) > 2
    assert derived == pytest.approx([72] * len(derived), abs=2)
    assert all(bool(s["method"]) == (s["origin"] == "derived") for s in answer["series"])


def test_an_hours_trend_waits_for_a_reader_thread_only_once(tmp_path):
    async def scenario():
        async with journalled(tmp_path, oximeter([97]).groups) as past:
            reader = past.gateway.reader
            with patch.object(reader, "read", wraps=reader.read) as read:
                answer = await past.get("trend", from_=at(0), until=at(3600))
            assert (values(line(answer))[0], read.call_count) == (97, 1)
            await past.get("trend", "unknown", status=404)

    asyncio.run(scenario())


def test_a_trend_is_by_default_the_last_hour_of_a_running_device(tmp_path):
    async def scenario():
        async with journalled(tmp_path) as past:
            now_ms = past.gateway.clock().wall_ms
            old, new = readings(oximeter([90, 91]).groups)
            await past.add(
                [replace(old, time_ms=now_ms - 3_601_000), replace(new, time_ms=now_ms - 9)]
            )
            assert values(line(await past.get("trend"))) == [91]
            assert (await past.get("trend", "idle"))["series"] == []

    asyncio.run(scenario())


def test_pages_are_exact_in_both_orders_while_data_arrives(tmp_path):
    chance = random.Random(1)
    groups = [
        replace(group, time_ms=START.wall_ms + chance.choice([0, 1, 999, 1000, 33_000, 10**10]))
        for group in readings(oximeter([97] * 12).groups)
    ]
    other = readings(oximeter([90] * 5, Bedside(id="bed-2", stream="t")).groups)

    async def scenario():
        async with journalled(tmp_path, groups + other) as past:

            async def arrive():
                groups.append(replace(chance.choice(groups), sequence=1000 + 3 * len(groups)))
                await past.add(groups[-1:])

            for order, limit in (("asc", 4), ("desc", 5), ("asc", 1000), ("desc", 1000)):
                in_order = sorted(groups, key=lambda group: group.time_ms)
                expected = [group.event_id(n) for group in in_order for n in range(3)]
                found = await pages(past, order=order, limit=limit, between=arrive)
                assert ids(found) == expected[:: 1 if order == "asc" else -1]
                assert all(len(page["events"]) <= limit for page in found)

    asyncio.run(scenario())


def test_filters_and_the_published_schema(tmp_path, monkeypatch):
    monkeypatch.setattr(_pages, "_ROWS_PER_STEP", 2)
    schema = json.loads((Path(__file__).parents[2] / "docs/event.schema.json").read_text())
    validator = jsonschema.Draft202012Validator(schema)

    async def scenario():
        async with journalled(tmp_path, every_kind()) as past:

            async def events(device="bed-1", **query):
                found = await pages(past, device, **query)
                for page in found:
                    TypeAdapter(_history_shapes.HistoryPage).validate_python(page)
                return [event for page in found for event in page["events"]]

            everything = await events()
            for event in everything:
                validator.validate({name: event[name] for name in event.keys() - {"held"}})
            kinds = {event["kind"] for event in everything}
            assert {"reading", "alarm", "link", "settings"} <= kinds
            assert "waveform" not in kinds
            for kind in ("alarm", "settings", "link"):
                assert await events(kind=kind) == [e for e in everything if e["kind"] == kind]
            assert (
                await events(kind="alarm", order="asc", limit=1)
                == (await events(kind="alarm"))[::-1]
            )
            assert len(await events(kind="waveform")) == 4
            assert [e["samples"] for e in await events(metric="pleth_red")] == [[0, 17, 255]]
            chosen = await events(kind="reading", metric="spo2", from_=at(2), until=at(3))
            assert [event["value"] for event in chosen] == [84]
            for patient in ("MRN1", "MRN1^^^hosp"):
                assert await events(patient=patient) == everything
            for patient in ("MRN", "MRN1^^^OTHER", "' OR 1 --"):
                assert await events(patient=patient) == []
            assert {event["device"] for event in await events(HOSTILE)} == {HOSTILE}

    asyncio.run(scenario())


def test_a_filter_that_matches_nothing_gives_short_pages_and_ends(tmp_path):
    (first,) = readings(oximeter([97]).groups)
    hours = [
        replace(first, time_ms=first.time_ms + n * 3_700_000, sequence=3 * n) for n in range(99)
    ]

    async def scenario():
        async with journalled(tmp_path, hours) as past:
            found = await pages(past, metric="rso2")
            assert len(found) > 2
            assert ids(found) == []

    asyncio.run(scenario())


def test_held_says_what_is_kept_back_now(tmp_path):
    bed = oximeter([97], Bedside(id="idle", patient=None))
    bed.send(Frame(Module.OXIMETER, (Value("spo2", 60),), age=Age.UNKNOWN))

    async def scenario():
        async with (
            hl7_listener() as (url, _),
            journalled(tmp_path, bed.groups, [destination(url)]) as past,
        ):

            async def held():
                page = await past.get("history", "idle", kind="reading", metric="spo2", order="asc")
                return [event["held"] for event in page["events"]]

            assert await held() == ["unassigned", "unknown_age"]
            request = {"device": "idle", "patient": "A", "from": at(0), "until": at(9)}
            (await past.client.post("/api/v1/held/assign", json=request)).raise_for_status()
            assert await held() == [None, "unknown_age"]

    asyncio.run(scenario())


def test_damaged_rows_are_skipped_and_counted_once(tmp_path):
    groups = readings(oximeter([90, 91, 92, 93, 94]).groups)

    async def scenario():
        async with journalled(tmp_path, groups) as past:
            for group, body in zip(groups[1:], SPOILT, strict=False):
                past.spoil(group, body)
            for order in ("asc", "desc"):
                found = await pages(past, limit=1, order=order)
                assert (len(ids(found)), sum(page["damaged"] for page in found)) == (6, 3)
            answer = await past.get("trend", from_=at(0), until=at(6))
            assert ([v for v in values(line(answer)) if v], answer["damaged"]) == ([90, 94], 3)
            rows = table(await past.get("history.csv"))
            assert [row["flags"] for row in rows] == [""] * 6 + ["damaged_in_journal"] * 3

    asyncio.run(scenario())


def test_csv_holds_every_reading_once_and_in_order(tmp_path, monkeypatch):
    monkeypatch.setattr(_history, "_CSV_PAGE", 7)
    bed = oximeter([*range(80, 100), "off"])
    bed.send(Frame(Module.NIRS, (Value("delta_hb", -1.5, 2, "1"),)))

    async def scenario():
        async with journalled(tmp_path, bed.groups) as past:
            rows = table(await past.get("history.csv"))
            expected = [g.event_id(n) for g in readings(bed.groups) for n in range(len(g.events))]
            assert [row["id"] for row in rows] == expected
            assert [row["value"] for row in rows if row["metric"] == "delta_hb"] == ["-1.50"]
            rows = table(await past.get("history.csv", metric="spo2", from_=at(20)))
            assert [(r["time"], r["value"], r["unit"], r["quality"], r["flags"]) for r in rows] == [
                (at(20), "99", "%", "good", ""),
                (at(21), "", "%", "invalid", "no_value signal_inadequate"),
            ]
            assert table(await past.get("history.csv", "idle")) == []

    asyncio.run(scenario())


def test_csv_keeps_peoples_text_as_text(tmp_path):
    name = '=1+1/../"张",x'
    bed = oximeter([97], Bedside(id=name, bed="3-12", patient="00012345678901234567^^^@H"))

    async def scenario():
        async with journalled(tmp_path, bed.groups) as past:
            response = await past.get("history.csv", name)
            row = table(response)[0]
            cells = [row[each] for each in ("device", "bed", "patient", "patient_authority")]
            assert cells == [f"'{name}", "'3-12", "'00012345678901234567", "'@H"]
            assert response.headers["content-type"] == "text/csv; charset=utf-8"
            assert re.fullmatch(
                r'attachment; filename="vitalgate-1_1_+x-\w+\.csv";'
                r" filename\*=UTF-8''vitalgate-1_1_%E5%BC%A0_x-\w+\.csv",
                response.headers["content-disposition"],
            )

    asyncio.run(scenario())


def test_what_a_spreadsheet_would_convert_gets_an_apostrophe():
    for text in ("+1", "-A1", "\tA", " =1", "＝1", "1E5", "MAR1", "Sep 2", "TRUE", "'a", "#N/A"):
        assert as_text(text) == f"'{text}"
    for text in ("", "MRN1", "ICU^3^12", "bed-12", "张伟", "Mary"):
        assert as_text(text) == text
    assert as_text("a;=1\n@b") == "a;'=1\n'@b"


def test_bad_questions_are_told_why(tmp_path):
    async def scenario():
        async with journalled(tmp_path, oximeter([97, 98]).groups) as past:
            cursor = (await past.get("history", limit=1))["next"]
            for route, query, words in (
                ("trend", {"from_": at(0), "until": at(86_401)}, "24 hours"),
                ("trend", {"from_": at(1), "until": at(1)}, "before until"),
                ("trend", {"from_": "2026-03-01T08:00:00"}, "timezone"),
                ("trend", {"until": "1772352000"}, "a time looks like"),
                ("trend", {"points": 0}, "points"),
                ("history", {"from_": at(2), "until": at(1)}, "after until"),
                ("history", {"metric": "spo2'"}, "pulse_rate"),
                ("history", {"cursor": "x"}, "cursor"),
                ("history", {"patient": ""}, "patient: is empty"),
                ("history.csv", {"patinet": "MRN2"}, "patinet: is not a parameter"),
                ("trend", {"patient": "MRN2"}, "use from, until, points"),
                ("history", {"cursor": cursor, "order": "asc"}, "order"),
                ("history.csv", {"kind": "alarm"}, "only readings"),
            ):
                answer = await past.get(route, status=422, **query)
                assert words in (answer.json() if route.endswith("csv") else answer)["detail"]
            for route in ("trend", "history", "history.csv", "trace"):
                await past.get(route, "nobody", 404)
            await past.get("trend", from_=at(0), until=at(86_400))
            pasted = await past.client.get(f"/api/v1/devices/bed-1/history?from={at(2)}")
            assert [event["time"] for event in pasted.json()["events"]] == [at(2)] * 3
            ends = {"from_": "0001-01-01T00:00:00+23:00", "until": "9999-12-31T23:59:59-23:00"}
            assert await past.get("history", **ends) == await past.get("history")
            await past.get("history", cursor="d" + ".9999999999999999999" * 4)

    asyncio.run(scenario())


def test_a_trend_does_not_read_the_pages_that_hold_only_waveforms(tmp_path):
    bed = Bedside("nonin-df2")
    signals.monitor(bed, 20)
    with closing(connect(tmp_path)) as database:
        Writer(database, []).write(Batch([bed.groups]), 0)
        database.commit()
        # Each is now too long to share a page, and the marker shows where its own is.
        spoilt = "UPDATE groups SET body = CAST(printf('%3900s', 'MARKER') AS BLOB)"
        database.execute(f"{spoilt} WHERE kind = 'waveform'")
        (page_bytes,) = database.execute("PRAGMA page_size").fetchone()
    content = bytearray((file := tmp_path / FILE_NAME).read_bytes())
    pages = [found.start() // page_bytes for found in re.finditer(b"MARKER", content)]
    alone = [n for n in pages if content[n * page_bytes + 3 : n * page_bytes + 5] == b"\0\1"]
    assert len(alone) > 5
    for number in alone:
        content[number * page_bytes] = 0xFF  # SQLite fails if it reads such a page
    file.write_bytes(content)
    with closing(connect_read_only(file)) as database:
        span_ms = (START.wall_ms, START.wall_ms + 60_000)
        rows, damaged = read_rows(database, source_ids(database, "bed-1"), span_ms, Track)
    assert (len(rows), damaged) == (len(readings(bed.groups)), 0)
