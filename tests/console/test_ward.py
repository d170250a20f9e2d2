"""The ward's tiles: what state each device is in, and whose numbers they are."""

from playwright.async_api import expect

from tests.console.visit import NO_NUMBER, button, feed, go, journalled, number, panel, streaming
from tests.service.rig import Monitor, monitor
from tests.support import adt
from tests.support.running import Clock
from tests.support.web import serving

LOOK = """(panel) => [
  getComputedStyle(panel).backgroundImage.replace(/(rgba?|color)\\([^)]*\\)/g, "colour"),
  panel.querySelector(".state path").getAttribute("d"),
]"""

# Notes each name with the number under it, as every change leaves them.
PAIRS = """() => {
  window.pairs = new Set();
  const text = (selector) => document.querySelector(selector)?.textContent ?? "";
  const note = () => pairs.add(`${text(".tile .name")}: ${text("[data-metric=spo2] .text")}`);
  new MutationObserver(note).observe(document.body, { subtree: true, childList: true });
}"""


async def test_each_state_has_its_own_word_icon_and_pattern(tmp_path, visits):
    clock = Clock()
    async with monitor() as bed, serving(tmp_path, [bed], clock=clock) as (gateway, _):
        page = await visits.open(gateway.web.url)
        tile, looks = panel(page, "bed-1"), []

        async def shows(word, figure):
            await expect(tile.locator(".state")).to_have_text(word)
            await expect(number(tile)).to_have_text(figure)
            looks.append(await tile.evaluate(LOOK))

        await expect(tile).to_contain_text("No value yet")
        async with streaming({bed: (85, {"alarm": "0012"})}) as lines:
            await shows("Good signal", "85")
            await expect(tile.locator(".remarks")).to_have_text("!! Low SpO2")
            await expect(page.locator(".tile[data-alarm]")).to_be_visible()
            await expect(tile.locator("[data-in-alarm] .figure")).to_have_text(["85"])
            await expect(page.get_by_role("link", name="Ward")).to_have_text("Ward1")
            lines[bed] = (96, {"exc": "000804"})
            await shows("Inadequate", "96?")
            await expect(tile.locator(".remarks")).to_contain_text("Low perfusion")
        await journalled(gateway, bed, 96)
        clock.skipped_s = 12
        await expect(tile.locator("[data-metric=spo2][data-aged]")).to_be_visible()
        await expect(tile.locator(".state")).to_have_text("No new value")
        clock.skipped_s = 600
        await shows("Not current", NO_NUMBER)
        await expect(tile.locator(".remarks")).to_contain_text("No new value for over 30 s")
        await expect(tile.locator(".large .age")).to_have_text(["last 10 min ago"] * 3)
        gateway.ward.stations["bed-1"].disconnected("the cable is out")
        await shows("Disconnected", NO_NUMBER)
        await expect(tile.locator(".reason")).to_have_text("The cable is out")
        await expect(page.locator("footer")).to_contain_text("not a patient monitor")
    assert [len(set(each)) for each in zip(*looks, strict=True)] == [4, 4]


async def test_a_number_never_stands_under_another_patients_name(tmp_path, visits):
    async with monitor() as bed, serving(tmp_path, [bed], adt=feed()) as (gateway, client):
        await adt.send(gateway.feed.listener.port, adt.adt("A01", "A", name="First"))
        page = await visits.open(gateway.web.url)
        await page.evaluate(PAIRS)
        await journalled(gateway, bed, 91)
        await expect(number(page)).to_have_text("91")
        change = {"device": "bed-1", "patient": "B", "family": "Second"}
        (await client.post("/api/v1/associations", json=change)).raise_for_status()
        await expect(page.locator(".tile .name")).to_have_text("Second")
        await go(page, "device/bed-1/trends")
        await expect(page.locator("main")).to_contain_text("not recorded under the patient who")
        await go(page, "device/bed-1/trace", ".steps")
        await expect(page.locator("main")).to_contain_text("not recorded under the patient who")
        await go(page, "ward")
        await journalled(gateway, bed, 99)
        await expect(number(page)).to_have_text("99")
        pairs = set(await page.evaluate("[...pairs]"))
    assert {"First: 91", "Second: ", "Second: 99"} <= pairs
    assert pairs.isdisjoint({"First: 99", "Second: 91"})


async def test_one_name_heads_a_bed_only_if_all_its_devices_agree(tmp_path, visits):
    async with (
        monitor("left") as left,
        monitor("right") as right,
        monitor("swapped", "2", patient="C", serial="0000099999") as swapped,
        serving(tmp_path, [left, right, swapped]) as (gateway, client),
        streaming({left: (91, {}), right: (92, {}), swapped: (93, {})}),
    ):
        for change in ({"device": "left", "patient": "A"}, {"device": "right", "patient": "B"}):
            (await client.post("/api/v1/associations", json=change)).raise_for_status()
        page = await visits.open(gateway.web.url)
        for device, patient, figure in (("left", "A", "91"), ("right", "B", "92")):
            await expect(panel(page, device).locator(".whose")).to_have_text(patient)
            await expect(number(panel(page, device))).to_have_text(figure)
        await expect(number(panel(page, "swapped"))).to_contain_text("93")
        headings = page.locator(".tile > header .whose")
        await expect(headings).to_have_text(["Patient not known", "Patient differs by device"])
        await expect(page.locator(".tile[data-doubt] h2")).to_have_text(["2"])


async def test_a_large_ward_puts_problems_first_and_fills_tiles_as_they_come_in_sight(
    tmp_path, visits
):
    resting = [Monitor(f"cuff-{n}", f"Bed {n}") for n in range(60)]
    for cuff in resting:
        cuff.entry |= {"profile": "and-tm2655", "link": f"file://{tmp_path / cuff.entry['id']}"}
        (tmp_path / cuff.entry["id"]).touch()
    async with (
        monitor("well", "Bed 200", patient="MRN200") as well,
        monitor("low", "Bed 300") as low,
        serving(tmp_path, [*resting, well, low]) as (gateway, _),
        streaming({well: (98, {}), low: (97, {})}) as lines,
    ):
        page = await visits.open(gateway.web.url)
        beds = page.locator(".tile h2")
        await expect(beds).to_have_count(62)
        lines[low] = (84, {"alarm": "0012"})
        await expect(beds.first).to_have_text("Bed 300")
        await expect(number(panel(page, "low"))).to_have_text("84")
        await page.get_by_label("Problems first").uncheck()
        await expect(beds.first).to_have_text("Bed 0")
        await expect(number(panel(page, "low"))).to_be_hidden()
        await panel(page, "well").scroll_into_view_if_needed()
        await expect(number(panel(page, "well"))).to_have_text("98")
        await button(page, "Alarm 1").click()
        await expect(beds).to_have_text(["Bed 300"])
        await button(page, "All 62").click()
        await page.get_by_role("searchbox").fill("mrn200")
        await expect(beds).to_have_text(["Bed 200"])
        await page.get_by_role("searchbox").fill("bed 3")
        await expect(beds).to_have_text([f"Bed {n}" for n in (3, *range(30, 40), 300)])
        await page.get_by_role("searchbox").fill("")
        await page.mouse.move(0, 0)
        await expect(beds).to_have_count(62)
        blocks = "all => all.map((each) => each.children.length)"
        assert await page.locator(".tiles > *").evaluate_all(blocks) == [60, 2]
        await page.get_by_role("link", name="low").focus()
        await page.get_by_label("Problems first").evaluate("(box) => box.click()")
        await expect(beds.first).to_have_text("Bed 300")
        await expect(page.get_by_role("link", name="low")).to_be_focused()
