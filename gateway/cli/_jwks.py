"""vitalgate jwks"""

import json
from argparse import Namespace

from gateway.config._site import read_site
from gateway.model._errors import UserError


def execute(arguments: Namespace) -> int:
    keys = []
    for table in read_site(arguments.config).destinations:
        if table.auth and table.auth.type == "smart":
            try:
                key = table.auth.signing_key().public_jwk
            except ValueError as error:
                raise UserError(f"{table.name}: auth.{error}") from None
            if key not in keys:
                keys.append(key)
    if not keys:
        raise UserError(f'{arguments.config}: no destination has auth.type = "smart"')
    print(json.dumps({"keys": keys}, indent=2))
    return 0
