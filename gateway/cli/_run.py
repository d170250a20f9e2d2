"""vitalgate run"""

import asyncio
import logging
import signal
import sys
from argparse import Namespace

from gateway.config._site import Site, check_cluster, load_site
from gateway.model._errors import UserError
from gateway.web._tokens import check_authentication

log = logging.getLogger(__name__)


def execute(arguments: Namespace) -> int:
    if not arguments.check:
        signal.signal(signal.SIGHUP, signal.SIG_IGN)  # until it can mean "reload"
    site = load_site(arguments.config)
    for warning in site.warnings:
        print(f"{arguments.config}: warning: {warning}", file=sys.stderr)
    summary = f"{len(site.devices)} device(s), {len(site.destinations)} destination(s)"
    is_publisher = site.cluster and site.cluster.role == "publisher"
    if is_publisher:
        summary = f"a publisher for {len(site.destinations)} destination(s)"
    check_cluster(site)
    if arguments.check:
        _check_credentials(site)
        check_authentication(site)
        print(f"{arguments.config}: valid: {summary}", file=sys.stderr)
        return 0
    # Only our own messages at INFO: httpx would log URLs, which can hold a patient's identifier.
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", level=logging.WARNING)
    logging.getLogger("gateway").setLevel(logging.INFO)
    asyncio.run((_publish if is_publisher else _serve)(site, summary))
    return 0


def _check_credentials(site: Site) -> None:
    for number, table in enumerate(site.destinations, 1):
        try:
            table.check_credentials()
        except ValueError as error:
            raise UserError(f"{site.path}: destination[{number}].{error}") from None


async def _publish(site: Site, summary: str) -> None:
    from gateway.service._gateway import stop_on_signals
    from gateway.service._publishing import publish

    stop, advice = stop_on_signals(), "not reloaded: a publisher reads its file only at a restart"
    asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, log.error, advice)
    log.info("%s is running: %s", site.name, summary)
    await publish(site, stop)
    log.info("%s has stopped", site.name)


async def _serve(site: Site, summary: str) -> None:
    from gateway.service._gateway import Gateway, stop_on_signals  # --check needs none of it
    from gateway.web._server import WebServer

    stop = stop_on_signals()
    gateway = Gateway(site)
    gateway.web = WebServer(gateway)
    asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, gateway.reload_wanted.set)
    log.info("%s is running: %s", site.name, summary)
    await gateway.run(stop)
    log.info("%s has stopped", site.name)
