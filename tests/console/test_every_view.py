"""Markup in any text stays text, and every view can be read and used."""

from contextlib import asynccontextmanager
from datetime import datetime
from urllib.parse import quote

from axe_playwright_python.async_playwright import Axe
from playwright.async_api import expect

from gateway.simulation._scenarios import steady
from gateway.simulation._simulator import SimulatedDevice
from tests.console.browser import TABLET
from tests.console.visit import (
    button,
    feed,
    go,
    hide,
    is_greyed_out,
    journalled,
    number,
    refusing_ehr,
    streaming,
    views,
)
from tests.service.rig import monitor
from tests.support import adt, wire
from tests.support.web import serving

WCAG_AA = ["wcag2a", "wcag2aa", "wcag21a", "wcag21aa"]
THEMES = (("light", WCAG_AA), ("dark", ["color-contrast"]))
IN_EVERY_TONE = ("ward", "destinations")


def markup(field):
    return f"""<img src=x onerror=alert(1)>"'</td><q id={field}>"""


DEVICE = markup("device") + "?#%/"


@asynccontextmanager
async def troubled_ward(folder):
    """Has an alarm, a doubted value, held data and a dead letter. Yields the console's address."""
    identification = {"site": markup("site")}
    async with (
        monitor(DEVICE, markup("bed"), **identification) as bed,
        monitor("nobody's", "2") as other,
        refusing_ehr(markup("answer")) as (ehr, _, _),
        serving(folder, [bed, other], [ehr], adt=feed()) as (gateway, _),
    ):
        admission = adt.adt("A01", "<q id=mrn>", markup("bed"), name=markup("name"))
        await adt.send(gateway.feed.listener.port, admission)
        await journalled(gateway, bed, 85, alarm="0012")
        async with streaming({other: (96, {"exc": "000804"})}):
            yield gateway.web.url


async def accessibility_faults(page, themes):
    faults = []
    for theme, rules in themes:
        await page.emulate_media(color_scheme=theme)
        options = {"runOnly": rules, "preload": False, "resultTypes": ["violations"]}
        found = await page.evaluate("async (o) => (await axe.run(o)).violations", options)
        faults += [(theme, each["id"], node["html"]) for each in found for node in each["nodes"]]
    return faults


async def test_every_view_keeps_text_as_text_is_accessible_and_greys_out(tmp_path, visits):
    async with troubled_ward(tmp_path) as url:
        page, seen = await visits.open(url, viewport=TABLET), ""
        await page.evaluate(Axe().axe_script)

        async def text():
            assert await page.locator("q, [onerror], main img").count() == 0, page.url
            return await page.locator("body").text_content()

        await page.get_by_role("link", name=DEVICE).click()
        await expect(page.locator("main h1")).to_have_text(DEVICE)
        for route, loaded in views(quote(DEVICE, safe="")).items():
            await go(page, route, loaded)
            seen += await text()
            themes = THEMES if route in IN_EVERY_TONE else THEMES[:1]
            assert await accessibility_faults(page, themes) == [], route
            assert await page.evaluate("document.documentElement.scrollWidth <= innerWidth"), route
            await hide(page)
            assert await is_greyed_out(page), route
            await hide(page, False)
            await page.wait_for_function("() => document.body.dataset.connection === 'live'")
        await go(page, "destinations")
        await button(page, "Read").first.click()
        await expect(page.get_by_role("dialog")).to_contain_text(markup("answer"))
        seen += await text()
    for each in (DEVICE, *map(markup, ("bed", "site", "name")), "<q id=mrn>"):
        assert each in seen


async def test_the_keyboard_alone_reaches_a_device_and_associates_a_patient(tmp_path, visits):
    async def tab_to(name):
        for _ in range(40):
            await page.keyboard.press("Tab")
            if await page.evaluate("document.activeElement.textContent") == name:
                return await page.keyboard.press("Enter")
        raise AssertionError(f"Tab never reaches {name}")

    async with monitor() as bed, serving(tmp_path, [bed]) as (gateway, _):
        page = await visits.open(gateway.web.url)
        await go(page, "ward", ".readout")
        await tab_to("Skip to the content")
        await tab_to("bed-1")
        await expect(page.locator("main h1")).to_have_text("bed-1")
        await tab_to("Patients")
        await expect(page.locator("main h1")).to_have_text("Patients")
        await tab_to("Associate")
        await page.keyboard.type("MRN7\n")
        await expect(button(page, "Back")).to_be_focused()  # so that a second Enter does nothing
        await tab_to("Associate")
        await expect(page.get_by_role("row", name="bed-1")).to_contain_text("MRN7")
        await expect(button(page, "Associate")).to_be_focused()


# Puts the widest texts in, and names each that leaves its card or runs into another.
CROWDED = """([card, figure, texts]) => {
  const figures = [...document.querySelectorAll(`${card} ${figure}`)];
  for (const [selector, text] of Object.entries(texts)) {
    document.querySelector(`${card} ${selector}`).textContent = text;
  }
  const box = (element) => {
    const range = new Range();
    range.selectNodeContents(element);
    return range.getBoundingClientRect();
  };
  const meet = (a, b) => a.left < b.right && b.left < a.right && Math.abs(a.top - b.top) < 10;
  const isSpoilt = (each) =>
    box(each).right > each.closest(card).getBoundingClientRect().right ||
    figures.some((other) => other !== each && meet(box(each), box(other)));
  return figures.filter(isSpoilt).map((each) => each.textContent);
}"""


async def test_wide_numbers_are_neither_cut_off_nor_printed_over_each_other(tmp_path, visits):
    async with (
        monitor() as bed,
        monitor("cuff", "2") as cuff,
        refusing_ehr("no") as (ehr, *_),
    ):
        cuff.entry["profile"] = "and-tm2655"
        async with serving(tmp_path, [bed, cuff], [ehr]) as (gateway, _):
            await journalled(gateway, bed, 97)
            sender = SimulatedDevice(wire.PROFILES.get("and-tm2655"), steady, datetime.now())
            gateway.ward.stations["cuff"].received(sender.transmit(15))
            page = await visits.open(gateway.web.url, viewport={"width": 1372, "height": 900})
            await number(page, "nibp").wait_for()
            await number(page).wait_for()
            texts = {
                "[data-metric=spo2] .text": "100?",
                "[data-metric=perfusion_index] .text": "14.58?",
                "[data-metric=nibp] .text": "184/112",
                "[data-metric=nibp] .extra": "(136)?",
            }
            assert await page.evaluate(CROWDED, [".tile", ".large .figure", texts]) == []
            await page.set_viewport_size({"width": 420, "height": 900})
            await go(page, "destinations", ".stat")
            texts = {f".stat:nth-child({n}) strong": "86,400,000" for n in (1, 2, 3)}
            assert await page.evaluate(CROWDED, [".destination", ".stat strong", texts]) == []
