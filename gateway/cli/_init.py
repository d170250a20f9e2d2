"""vitalgate init"""

import sys
from argparse import Namespace
from importlib.resources import files
from pathlib import Path

from gateway.model._errors import UserError


def execute(arguments: Namespace) -> int:
    template = files("gateway.config").joinpath("template.toml").read_text("utf-8")
    if arguments.file == "-":
        sys.stdout.write(template)
        return 0
    path = Path(arguments.file)
    if path.is_dir():
        path /= "vitalgate.toml"
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(template)
    except FileExistsError:
        raise UserError(f"{path} exists already; name another file") from None
    except OSError as error:
        raise UserError(f"{path}: {error.strerror}") from None
    print(f"Wrote {path}. Edit it, then: vitalgate run {path}", file=sys.stderr)
    return 0
