"""No number looks live unless the gateway is speaking."""

import asyncio
import io
import re
import signal

import numpy as np
from PIL import Image
from playwright.async_api import expect

from gateway.service.overview._board import Board
from tests.console.visit import NO_NUMBER, go, hide, is_greyed_out, journalled, number, streaming
from tests.service.rig import configure, monitor
from tests.support.receivers import HOST, free_port, hl7_listener
from tests.support.running import destination, process
from tests.support.web import serving

LOST = "No connection to the gateway"
GREY = 16  # of 255, between a pixel's strongest and weakest channel; the page itself has a tint
SKIP = """([clock, minutes]) => {
  const now = window[clock].now();
  window[clock].now = () => now + minutes * 60_000;
}"""


async def listening(port):
    while True:
        try:
            return (await asyncio.open_connection(HOST, port))[1].close()
        except ConnectionRefusedError:
            await asyncio.sleep(0.05)


async def colourfulness(page):
    masthead = await page.locator(".masthead").bounding_box()
    pixels = np.asarray(Image.open(io.BytesIO(await page.screenshot())).convert("RGB"))
    return np.ptp(pixels[int(masthead["height"]) + 1 : -40], axis=2).max()


async def test_numbers_grey_out_and_then_go_if_the_gateway_freezes_or_dies(tmp_path, visits):
    url, web = f"http://{HOST}:{(port := free_port())}", {"listen": str(port)}
    async with (
        monitor(patient="A") as bed,
        process(configure(tmp_path, [bed], [], web=web)) as gateway,
        streaming({bed: (97, {})}) as lines,
    ):
        await listening(port)
        page = await visits.open(url, viewport={"width": 500, "height": 700})
        await expect(number(page)).to_have_text("97")
        assert await colourfulness(page) > 100

        gateway.send_signal(signal.SIGSTOP)  # its sockets stay open, and say nothing
        await expect(page.locator(".masthead")).to_contain_text(LOST)
        assert await is_greyed_out(page)
        assert await colourfulness(page) < GREY
        lines[bed] = (93, {})
        gateway.send_signal(signal.SIGCONT)
        await expect(number(page)).to_have_text("93")
        await expect(page.locator(".state")).to_have_text("Good signal")

        gateway.kill()
        await expect(page.locator(".masthead")).to_contain_text(LOST)
        assert await is_greyed_out(page)

    # While a computer sleeps, only the second of these clocks runs.
    for clock, minutes in (("performance", 10), ("Date", 20)):
        await hide(page)
        await page.evaluate(SKIP, [clock, minutes])
        await hide(page, False)
        assert await number(page).text_content() == NO_NUMBER
        await expect(page.locator(".large .age").first).to_contain_text(f"last {minutes} min ago")


async def test_a_gateway_that_is_found_again_does_not_revive_old_counts_or_trends(
    tmp_path, visits, monkeypatch
):
    async with (
        monitor(patient="A") as bed,
        hl7_listener() as (ehr, _),
        serving(tmp_path, [bed], [destination(ehr)]) as (gateway, _),
    ):
        await journalled(gateway, bed, 97)
        page = await visits.open(gateway.web.url, "destinations")
        await expect(page.locator(".destination .badge")).to_have_text("Up")
        await hide(page)
        monkeypatch.setattr(Board, "status", lambda _: None)  # as while the journal is slow
        await hide(page, False)
        await expect(page.locator(".connection")).to_have_text("Live")
        await expect(page.locator(".destination .badge")).to_have_text("Unknown")
        await expect(page.locator(".cards").first).to_have_css("filter", "grayscale(1)")

        await go(page, "device/bed-1/trends?span=24h", ".plot .series")  # fetched every 5 min
        await hide(page)
        async with page.expect_request(re.compile("/trend")):
            await hide(page, False)
