"""Pages that are watched for errors, and ways to find what is on them."""

import asyncio
import re
from contextlib import asynccontextmanager, suppress

from playwright.async_api import expect

from tests.console.browser import DESKTOP
from tests.support.receivers import free_port, until
from tests.support.running import destination
from tests.support.scripted_hl7 import ack, scripted

PATIENCE_MS = 45_000
NO_NUMBER = "\N{EN DASH} \N{EN DASH}"

# What the browser itself logs for a request that fails, which the page cannot prevent.
_UNREACHABLE = re.compile(r"net::ERR_(CONNECTION|INCOMPLETE_CHUNKED|EMPTY_RESPONSE|SOCKET)")
_REASSURING = re.compile(r"Good signal(?! \?)|nothing wrong")
_LOOK = """() => {
  const main = document.querySelector("main");
  const numbersInFullInk = [...main.querySelectorAll("*")]
    .filter((each) => [...each.childNodes].some((node) => /\\d/.test(node.nodeValue ?? "")))
    .filter((each) => getComputedStyle(each).color === getComputedStyle(document.body).color);
  return [getComputedStyle(main).filter, main.textContent, numbersInFullInk.length];
}"""


class Visits:
    def __init__(self, page):
        self.complaints, self.expected_statuses = [], set()
        self._page = page
        self._listeners = {
            "pageerror": lambda error: self.complaints.append(error.stack),
            "dialog": lambda dialog: self.complaints.append(f"alert: {dialog.message}"),
            "console": self._logged,
        }
        page.set_default_timeout(PATIENCE_MS)
        for event, listener in self._listeners.items():
            page.on(event, listener)

    async def open(self, url, route="ward", viewport=DESKTOP):
        await self._page.set_viewport_size(viewport)
        await self._page.goto(f"{url}/#/{route}")
        return self._page

    async def close(self):
        await self._page.goto("about:blank")
        for event, listener in self._listeners.items():
            self._page.remove_listener(event, listener)
        await self._page.unroute_all(behavior="ignoreErrors")
        await self._page.emulate_media(color_scheme="light")
        await self._page.mouse.move(0, 0)
        await self._page.context.clear_cookies()

    def _logged(self, message):
        is_expected = any(f"status of {each}" in message.text for each in self.expected_statuses)
        if not is_expected and not _UNREACHABLE.search(message.text):
            self.complaints.append(f"{message.text} at {message.location['url']}")


def views(device):
    """Each route, with something that is there once it has loaded."""
    return {
        "ward": ".tile .number",
        f"device/{device}/trends": ".plot .series",
        f"device/{device}/sets": ".sets .card:last-child td",
        f"device/{device}/link": ".stat",
        f"device/{device}/trace": ".steps",
        "destinations": ".destination",
        "patients": "td",
        "patients/held": "td:visible, .empty:visible",
        "patients/corrections": "td:visible, .empty:visible",
        "patients/audit": "td:visible, .empty:visible",
        "trace": ".empty",
    }


async def go(page, route, loaded=None):
    await page.evaluate(
        """(hash) => location.hash === hash || new Promise((done) => {
          addEventListener("hashchange", () => done(), { once: true });
          location.hash = hash;
        })""",
        f"#/{route}",
    )
    if loaded:
        await page.locator("main").locator(loaded).first.wait_for(state="attached")


async def hide(page, is_hidden=True):
    """As when another tab is chosen, which a headless browser has no way to do."""
    await page.evaluate(
        """(value) => {
          Object.defineProperty(document, "hidden", { value, configurable: true });
          document.dispatchEvent(new Event("visibilitychange"));
        }""",
        is_hidden,
    )


async def is_greyed_out(page):
    await expect(page.locator(".connection")).to_have_text("Not live")
    filtered, text, in_full_ink = await page.evaluate(_LOOK)
    return filtered == "grayscale(1)" and not _REASSURING.search(text) and not in_full_ink


def panel(page, device):
    return page.locator(f'[data-device="{device}"]')


def number(place, metric="spo2"):
    return place.locator(f'.large [data-metric="{metric}"] .figure')


def button(place, name):
    return place.get_by_role("button", name=name, exact=True)


async def confirm(page, verb, *shown):
    """From a dialog's form, through the review, which must have each of `shown`."""
    dialog = page.get_by_role("dialog")
    await dialog.wait_for()
    if await button(dialog, "Review").is_visible():
        await button(dialog, "Review").click()
    for text in shown:
        await expect(dialog.locator(".facts")).to_contain_text(text)
    await button(dialog, verb).click()
    await expect(dialog).to_have_count(0)


async def journalled(gateway, bed, spo2, **fields):
    station = gateway.ward.stations[bed.entry["id"]]
    before = station.received_bytes
    await bed.show(spo2, **fields)
    await until(lambda: station.received_bytes > before)
    await gateway.journal.commit(lambda: gateway.clock().wall_ms)


@asynccontextmanager
async def streaming(lines):
    """Monitors go on sending, so their values stay current however slow the machine is."""

    async def repeat():
        while True:
            for bed, (spo2, fields) in list(lines.items()):
                await bed.show(spo2, **fields)
            await asyncio.sleep(0.3)

    task = asyncio.create_task(repeat())
    try:
        yield lines
    finally:
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task


@asynccontextmanager
async def refusing_ehr(reason):
    """Yields its destination, the messages, and an event that makes it accept them."""
    relents = asyncio.Event()

    def answer(message_id, _):
        return [ack("AA", message_id) if relents.is_set() else ack("AE", message_id, f"|{reason}")]

    async with scripted(answer) as (url, received):
        yield destination(url, name="ehr", sets=False, alarms=False), received, relents


def feed():
    return {"listen": str(free_port())}
