"""One page for these tests, since a new one takes a second. So they all run on its event loop."""

import asyncio
import inspect
from contextlib import AsyncExitStack

import pytest
from playwright.async_api import expect

from tests.console.browser import chromium
from tests.console.visit import PATIENCE_MS, Visits


@pytest.fixture(scope="package")
def runner():
    with asyncio.Runner(loop_factory=asyncio.new_event_loop) as runner:
        yield runner


@pytest.fixture(scope="package")
def tab(runner):
    stack = AsyncExitStack()
    expect.set_options(timeout=PATIENCE_MS)
    browser = runner.run(stack.enter_async_context(chromium()))
    yield runner.run(browser.new_page())
    runner.run(stack.aclose())


@pytest.fixture
def visits(runner, tab):
    """Every test fails on a script's error, or a breach of the policy that bars other sites."""

    async def watch():  # Playwright needs the page's loop to be the current one
        return Visits(tab)

    yield (visits := runner.run(watch()))
    runner.run(visits.close())
    assert visits.complaints == []


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    test, fixtures = pyfuncitem.obj, pyfuncitem.funcargs
    arguments = {name: fixtures[name] for name in inspect.signature(test).parameters}
    fixtures["runner"].run(asyncio.wait_for(test(**arguments), 180))
    return True
