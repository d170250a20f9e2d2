from functools import cache

import pytest

from gateway.cli import _main
from tests.lab.checking import Checker
from tests.lab.support import runner

_parser = cache(_main._parser)  # building it takes longer than most runs


@pytest.fixture
def vitalgate(capsys, monkeypatch):
    monkeypatch.setattr(_main, "_parser", _parser)
    return runner(capsys)


@pytest.fixture
def check(vitalgate, tmp_path):
    return Checker(vitalgate, tmp_path)
