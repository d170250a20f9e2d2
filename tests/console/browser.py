"""Chromium, kept from talking to anything but the page that it is given."""

from contextlib import asynccontextmanager

from playwright.async_api import async_playwright

from tests.support.needs import program

DESKTOP = {"width": 1440, "height": 900}
TABLET = {"width": 820, "height": 1180}
FLAGS = (
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
)


@asynccontextmanager
async def chromium():
    path = program("chromium")
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=path, args=FLAGS)
        try:
            yield browser
        finally:
            await browser.close()
