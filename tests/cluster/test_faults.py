"""Three servers, two gateways and two publishers as processes, and one of each killed."""

import asyncio

import pytest

from tests.faults.checks import CHECKS, Case
from tests.faults.cluster import run
from tests.support.needs import program


@pytest.fixture(scope="module")
def evidence(tmp_path_factory):
    program("mosquitto")
    return asyncio.run(run(tmp_path_factory.mktemp("cluster"), seed=1, kills=3))


@pytest.mark.parametrize("check", CHECKS)
def test_through_the_kills(evidence, check):
    assert list(check(Case(evidence))) == []


def test_there_was_something_to_check(evidence):
    case = Case(evidence)
    assert sorted(evidence.pauses_s) == ["gateway", "publisher", "server"]
    for name in evidence.destinations:
        assert any(a.destination == name and a.patient and case.lane(e) for a, e in case.known)
