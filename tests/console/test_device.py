"""A device's page: trends, sets, link and trace."""

import re
from datetime import datetime
from itertools import count, islice

from playwright.async_api import expect

from gateway.simulation._scenarios import steady
from gateway.simulation._simulator import SimulatedDevice
from tests.console.visit import button, go, journalled
from tests.service.rig import monitor
from tests.support import wire
from tests.support.receivers import hl7_listener, until
from tests.support.running import Clock, destination
from tests.support.web import serving


def row(page, *cells):
    return page.get_by_role("row", name=" ".join(cells), exact=True)


async def test_a_trend_keeps_its_gaps_and_a_point_leads_to_its_trace(tmp_path, visits):
    clock = Clock()
    async with monitor(patient="A") as bed, serving(tmp_path, [bed], clock=clock) as (gateway, _):
        for spo2, after_s, exception in (
            *[(97, 1, "000800")] * 3,
            (97, 1, "000820"),  # the sensor is off, and the device holds its last value
            *[(92, 1, "000800")] * 3,
            (88, 20, "000800"),
            *[(88, 1, "000800")] * 2,
        ):
            clock.skipped_s += after_s
            await journalled(gateway, bed, spo2, exc=exception)
        page = await visits.open(gateway.web.url, "device/bed-1/trends?span=5m")
        chart = page.locator('.chart[data-metric="spo2"]')
        strokes = (await chart.locator(".plot .line").get_attribute("d")).split("M")[1:]
        heights = [{point.split()[1] for point in each.split("L")} for each in strokes]
        assert [len(each) for each in heights] == [1, 1, 1]  # three level lines, and no slope
        async with page.expect_download() as download:
            await page.get_by_role("link", name="Export CSV").click()
        assert (await (await download.value).path()).read_text().count(",spo2,") >= 10

        await chart.locator(".plot").focus()
        await page.keyboard.press("End")
        await expect(chart.locator(".tip")).to_contain_text("88 % · device")
        await page.keyboard.press("Enter")
        await expect(page.locator(".steps pre").first).to_contain_text("SPO2=088%")


async def test_the_devices_and_the_recomputed_rate_share_a_chart(tmp_path, visits):
    clock, profile = Clock(), wire.PROFILES.get("nonin-df2")
    device = SimulatedDevice(profile, steady, datetime(2026, 3, 1))
    async with (
        monitor(profile="nonin-df2") as bed,
        serving(tmp_path, [bed], clock=clock) as (gateway, _),
    ):
        page = await visits.open(gateway.web.url)
        await expect(page.locator(".panel")).to_contain_text("No value yet")
        frames = map(device.transmit, count(0, device.period_s))
        while not await page.locator(".small [data-derived][data-metric=pulse_rate]").count():
            for frame in islice(frames, 10):
                clock.skipped_s += device.period_s
                gateway.ward.stations["bed-1"].received(frame)
        await expect(page.locator(".small [data-metric=pulse_rate]")).to_contain_text("derived")
        assert await page.locator(".pleth[data-quality]:visible").count() == 1
        await go(page, "device/bed-1/trends")
        legend = page.locator('.chart[data-metric="pulse_rate"] .legend li')
        await expect(legend).to_have_text(["device", re.compile(r"derived \(pleth")])


async def test_the_sets_give_each_origin_and_the_link_says_what_is_wrong(tmp_path, visits):
    clock = Clock()
    async with monitor(site="ear") as bed, serving(tmp_path, [bed], clock=clock) as (gateway, _):
        await journalled(gateway, bed, 97)
        page = await visits.open(gateway.web.url, "device/bed-1/sets")
        sets = "Parameters Identification Settings Configuration Specification Service"
        await expect(page.locator(".sets h2")).to_have_text(sets.split())
        await expect(row(page, "Serial number", "0000012345", "Device")).to_be_visible()
        await expect(page.locator(".sets td").nth(1)).to_have_text(re.compile(r"97 % · \d+ s ago"))
        await expect(row(page, "Manufacturer", "Masimo", "Profile")).to_be_visible()
        await expect(page.get_by_role("row", name="ear Site")).to_be_visible()
        await expect(row(page, "Low SpO2 alarm limit", "Unknown", "—")).to_be_visible()

        await page.get_by_role("link", name="Link", exact=True).click()
        clock.skipped_s += 15
        await expect(page.locator(".body .callout")).to_contain_text("check that the device is on")
        await expect(page.locator(".stats")).to_contain_text(f"{len(wire.masimo())} B")


async def test_the_trace_of_an_id_that_the_ehr_quotes(tmp_path, visits):
    visits.expected_statuses.add(404)
    async with (
        monitor(patient="MRN7") as bed,
        hl7_listener() as (url, messages),
        serving(tmp_path, [bed], [destination(url, sets=False)]) as (gateway, _),
    ):
        await bed.show(91)
        (message,) = await until(lambda: messages[:1])
        page = await visits.open(gateway.web.url, "trace")
        for quoted, loaded in (("nosuchid00-1", "Nothing found"), (message["MSH.F10"], "MRN7")):
            await page.get_by_role("searchbox").fill(quoted)
            await button(page, "Find").click()
            await expect(page.locator("main")).to_contain_text(loaded)
        raw, event, hl7, fhir, mqtt = (page.locator(".steps > li").nth(n) for n in range(5))
        await expect(raw).to_contain_text("SPO2=091%")
        await expect(raw).to_contain_text(wire.masimo("091").hex(" "))
        await expect(event).to_contain_text("91 %")
        await expect(hl7.locator(".badge")).to_have_text("Delivered")
        await expect(hl7.locator(".answer")).to_contain_text("AA")
        assert await hl7.locator("pre").text_content() == str(message).replace("\r", "\n")
        await expect(fhir).to_contain_text('"resourceType": "Observation"')
        await expect(fhir.locator(".code-head").first).to_contain_text("Bundle · SpO2")
        await expect(mqtt).to_contain_text("vitalgate/icu/bed-1/parameters/spo2")
