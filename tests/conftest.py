import asyncio
import inspect
import subprocess

import pytest
from hypothesis import settings

from tests.support.needs import ROOT, need, program
from tests.support.receivers import Broker, Medplum

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


def pytest_pyfunc_call(pyfuncitem):
    """Runs `async def` tests, each on a loop of its own."""
    test = pyfuncitem.obj
    if not inspect.iscoroutinefunction(test):
        return None
    arguments = {name: pyfuncitem.funcargs[name] for name in inspect.signature(test).parameters}
    asyncio.run(asyncio.wait_for(test(**arguments), 90))
    return True


@pytest.fixture(autouse=True)
def retry_refusals_without_waiting(monkeypatch):
    monkeypatch.setattr("gateway.destinations._backlog.REFUSAL_WAITS_S", (0, 0))


@pytest.fixture(scope="session")
def medplum():
    folder = ROOT / "tests/medplum"
    node = program("node")
    need((folder / "node_modules").is_dir(), "Medplum: run `npm install --prefix tests/medplum`")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([node, "server.mjs"], cwd=folder, **pipes) as server:
        yield Medplum(int(server.stdout.readline()))


@pytest.fixture
def broker(tmp_path):
    broker = Broker(tmp_path)
    broker.start()
    yield broker
    broker.stop()
