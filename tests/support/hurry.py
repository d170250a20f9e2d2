"""Shorter waits in the journal and the courier, for the test modules that import `hurried`."""

import pytest


@pytest.fixture(autouse=True)
def hurried(monkeypatch):
    for name, value in {
        "journal._journal._PERIOD_CHECK_S": 0.005,
        "journal._journal._GATHER_S": 0.001,
        "destinations._courier._IDLE_S": 0.02,
        "destinations._courier.retry_delay_s": lambda _: 0.03,
        "destinations._suspicion._FIRST_WAIT_S": 0.001,
    }.items():
        monkeypatch.setattr(f"gateway.{name}", value)
