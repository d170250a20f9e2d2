"""vitalgate recompute"""

from argparse import Namespace
from importlib import import_module
from importlib.util import find_spec

from gateway.model._errors import UserError


def execute(arguments: Namespace) -> int:
    if arguments.plot and not find_spec("matplotlib"):
        raise UserError("--plot needs matplotlib; in Vitalgate's folder, run pip install '.[plot]'")
    import_module(f"gateway.cli._recompute_{arguments.signal}").recompute(arguments)
    return 0
