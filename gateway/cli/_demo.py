"""vitalgate demo"""

import asyncio
import sys
from argparse import Namespace

from gateway.demo._ward import run_demo
from gateway.model._errors import UserError

_UNATTENDED_S = 60.0


def execute(arguments: Namespace) -> int:
    duration_s = arguments.duration
    if duration_s is None and not sys.stdout.isatty():
        duration_s = _UNATTENDED_S
    if duration_s is not None and not 0 < duration_s < 1e9:
        raise UserError("--duration must be a number of seconds above 0")
    asyncio.run(run_demo(duration_s))
    return 0
