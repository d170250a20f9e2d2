"""`vitalgate study`: each study has a module of its own."""

from argparse import Namespace
from importlib import import_module


def execute(arguments: Namespace) -> int:
    status: int = import_module(f"gateway.cli._study_{arguments.study}").execute(arguments)
    return status
