"""The OpenAPI file: what FastAPI knows of the routes, and what the guard adds to each."""

from collections.abc import Collection
from http import HTTPStatus
from typing import Any

import orjson
from fastapi import FastAPI

_PROBLEM = {"application/json": {"schema": {"$ref": "#/components/schemas/Problem"}}}
_BEARER = {
    "type": "http",
    "scheme": "bearer",
    "description": "From `vitalgate token create`. Needed once any token has been made.",
}


def describe_api(app: FastAPI, public: Collection[str]) -> bytes:
    document: dict[str, Any] = orjson.loads(orjson.dumps(app.openapi()))
    document["components"]["securitySchemes"] = {"token": _BEARER}
    for name in ("HTTPValidationError", "ValidationError"):
        document["components"]["schemas"].pop(name, None)
    for path, operations in document["paths"].items():
        for operation in operations.values():
            responses, statuses = operation["responses"], [403, 431]
            if path not in public:
                operation["security"] = [{"token": []}]
                statuses += [401, 429]
            if "requestBody" in operation:
                statuses += [400, 408, 413, 415]
            for status in {*statuses, *(int(each) for each in responses if each[0] in "45")}:
                words = HTTPStatus(status).phrase
                responses[str(status)] = {"description": words, "content": _PROBLEM}
            operation["responses"] = dict(sorted(responses.items()))
    return orjson.dumps(document)
