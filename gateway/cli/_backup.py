"""vitalgate backup"""

import signal
import sys
from argparse import Namespace

from gateway.config._site import read_site
from gateway.journal._backup import back_up, restore


def execute(arguments: Namespace) -> int:
    folder, file = read_site(arguments.config).state, arguments.file
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)  # to leave no half file
    try:
        if arguments.restore:
            undelivered, aside = restore(folder, file)
            summary = f"restored; {undelivered} message(s) undelivered; the beds start empty"
            summary += f"; the journal that it replaces is in {aside}" if aside else ""
        else:
            undelivered = back_up(folder, file)
            summary = f"verified; {file.stat().st_size} bytes, {undelivered} message(s) undelivered"
    finally:
        signal.signal(signal.SIGTERM, before)
    print(f"{file}: {summary}", file=sys.stderr)
    return 0
