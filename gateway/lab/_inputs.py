"""The identity of what a report was made from."""

import hashlib
import re
from pathlib import PurePath

from gateway.lab.report._parts import Input

_LABELLED_SYNTHETIC = re.compile(rb'(\xef\xbb\xbf)?"?# *synthetic', re.IGNORECASE)


def identify(source: str, data: bytes, *, synthetic: bool = False) -> Input:
    """The name has no folder, since a report is passed on."""
    name = PurePath(source).name.encode(errors="replace").decode()
    labelled = bool(_LABELLED_SYNTHETIC.match(data))
    return Input(name, hashlib.sha256(data).hexdigest(), len(data), synthetic or labelled)
