"""vitalgate run"""

import asyncio
import logging
import sys
from argparse import Namespace

from gateway.config._site import Site, load_site

log = logging.getLogger(__name__)


def execute(arguments: Namespace) -> int:
    site = load_site(arguments.config)
    for warning in site.warnings:
        print(f"{arguments.config}: warning: {warning}", file=sys.stderr)
    summary = f"{len(site.devices)} device(s), {len(site.destinations)} destination(s)"
    if arguments.check:
        print(f"{arguments.config}: valid: {summary}", file=sys.stderr)
        return 0
    # Only our own messages at INFO: httpx would log URLs, which can hold a patient's identifier.
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", level=logging.WARNING)
    logging.getLogger("gateway").setLevel(logging.INFO)
    asyncio.run(_serve(site, summary))
    return 0


async def _serve(site: Site, summary: str) -> None:
    from gateway.service._gateway import Gateway, stop_on_signals  # --check needs none of it

    stop = stop_on_signals()
    gateway = Gateway(site)
    log.info("%s is running: %s", site.name, summary)
    await gateway.run(stop)
    log.info("%s has stopped", site.name)
