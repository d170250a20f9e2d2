"""Why a link did not open."""

import errno
import os

from gateway.diagnosis._findings import Finding, Verdict
from gateway.links._link import AWAITED
from gateway.links._serial import NO_PERMISSION, NO_SUCH_PORT, PORT_IN_USE

# Links give their reasons as words. Those with no advice here bring their own.
_CAUSES = (
    (NO_SUCH_PORT, Verdict.NO_SUCH_PORT, ""),
    (NO_PERMISSION, Verdict.NO_PERMISSION, ""),
    (PORT_IN_USE, Verdict.PORT_IN_USE, ""),
    (os.strerror(errno.EADDRINUSE), Verdict.PORT_IN_USE, "; stop the gateway that listens there"),
    (os.strerror(errno.EACCES), Verdict.NO_PERMISSION, "; choose a port above 1023"),
    (os.strerror(errno.ECONNREFUSED), Verdict.NO_SUCH_PORT, "; check the host's port number"),
    ("no answer in time", Verdict.CANNOT_OPEN, "; check the host's address, and any firewall"),
)


def is_awaited(reason: str) -> bool:
    return reason.startswith(AWAITED)


def not_opened(reason: str) -> Finding:
    for words, verdict, advice in _CAUSES:
        if reason == words or (not advice and f": {words}" in reason):
            return Finding(verdict, reason + advice)
    return Finding(Verdict.CANNOT_OPEN, reason)
