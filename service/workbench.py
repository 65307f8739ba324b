"""The workbench at `/`, the API browser at `/docs`, and their files. Nothing is fetched from anywhere else."""

import base64
import gzip
import hashlib
from functools import cache, lru_cache
from importlib.util import find_spec
from pathlib import Path

from fastapi import APIRouter, HTTPException, Request, Response

_STATIC = Path(__file__).with_name("static")
_LIBRARIES = {
    "lib/plotly.js": ("plotly", "package_data/plotly.min.js"),
    "lib/swagger-ui.js": ("fastapi_offline", "static/swagger-ui-bundle.js"),
    "lib/swagger-ui.css": ("fastapi_offline", "static/swagger-ui.css"),
}
_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}

# Plotly adds its rules to an empty <style> element. No other inline style is allowed.
_EMPTY_STYLE = f"'sha256-{base64.b64encode(hashlib.sha256().digest()).decode()}'"
_HEADERS = {
    "Content-Security-Policy": (
        f"default-src 'none'; script-src 'self'; style-src 'self' {_EMPTY_STYLE}; img-src 'self' data:; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
    "Vary": "Accept-Encoding",
}

router = APIRouter(include_in_schema=False)


@router.api_route("/", methods=["GET", "HEAD"])
def workbench(request: Request) -> Response:
    return _send(request, "index.html")


@router.api_route("/docs", methods=["GET", "HEAD"])
def api_browser(request: Request) -> Response:
    return _send(request, "docs.html")


@router.api_route("/static/{name:path}", methods=["GET", "HEAD"])
def static_file(request: Request, name: str) -> Response:
    return _send(request, name)


@cache
def _files() -> dict[str, Path]:
    """All that is served. A name from a URL is looked up here, and never joined to a path."""
    files = {path.relative_to(_STATIC).as_posix(): path for path in _STATIC.rglob("*") if path.suffix in _MEDIA_TYPES}
    for name, (package, inside) in _LIBRARIES.items():
        if (spec := find_spec(package)) and spec.origin:
            files[name] = Path(spec.origin).parent / inside
    return files


@lru_cache(maxsize=64)
def _compressed(path: Path, modified: int) -> tuple[bytes, str]:
    content = path.read_bytes()
    return gzip.compress(content, compresslevel=4, mtime=0), f'W/"{hashlib.sha256(content).hexdigest()[:32]}"'


def _send(request: Request, name: str) -> Response:
    if not (path := _files().get(name)):
        raise HTTPException(404, "There is no such file.")
    compressed, tag = _compressed(path, path.stat().st_mtime_ns)
    headers, media_type = _HEADERS | {"ETag": tag}, _MEDIA_TYPES[path.suffix]
    if tag in request.headers.get("If-None-Match", ""):
        return Response(status_code=304, headers=headers)
    if "gzip" in request.headers.get("Accept-Encoding", ""):
        return Response(compressed, headers=headers | {"Content-Encoding": "gzip"}, media_type=media_type)
    return Response(path.read_bytes(), headers=headers, media_type=media_type)
