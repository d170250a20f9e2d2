"""The console's files. They are held in memory, so a request never names a file on the disk."""

import hashlib
from collections.abc import Iterator
from importlib.resources import files
from importlib.resources.abc import Traversable

from fastapi import Request, Response
from starlette.routing import Route

# Not the system's table: with nosniff, one wrong entry there would leave the page blank.
_MEDIA_TYPES = {
    "html": "text/html",
    "css": "text/css",
    "js": "text/javascript",
    "mjs": "text/javascript",
    "json": "application/json",
    "svg": "image/svg+xml",
    "png": "image/png",
    "ico": "image/x-icon",
    "woff2": "font/woff2",
}


def _route(path: str, content: bytes, media_type: str) -> Route:
    tag = f'"{hashlib.sha256(content).hexdigest()[:32]}"'
    headers = {"ETag": tag, "Cache-Control": "no-cache"}

    async def static_file(request: Request) -> Response:
        if tag in request.headers.get("if-none-match", ""):
            return Response(None, 304, headers)
        return Response(content, 200, headers, media_type)

    return Route(path, static_file, include_in_schema=False)


def _routes(folder: Traversable, prefix: str) -> Iterator[Route]:
    for each in folder.iterdir():
        if each.is_dir():
            yield from _routes(each, f"{prefix}{each.name}/")
        elif media_type := _MEDIA_TYPES.get(each.name.rpartition(".")[2]):
            yield _route(prefix + each.name, content := each.read_bytes(), media_type)
            if each.name == "index.html":
                yield _route(prefix, content, media_type)


def static_routes() -> list[Route]:
    return [*_routes(files("gateway.web") / "static", "/")]
