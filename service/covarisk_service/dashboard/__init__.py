"""The dashboard's files: plain ES modules that speak to the HTTP API."""

from functools import cache
from pathlib import Path

# Trusted Types make the browser refuse any string as markup, so users' text can only ever be text.
CONTENT_SECURITY_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'; trusted-types 'none'"
)
_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


@cache
def assets() -> dict[str, tuple[str, str]]:
    """Each file's text and media type, by its path under `static`."""
    root = Path(__file__).with_name("static")
    return {
        path.relative_to(root).as_posix(): (path.read_text("utf-8"), f"{media_type}; charset=utf-8")
        for suffix, media_type in _MEDIA_TYPES.items()
        for path in root.rglob(f"*{suffix}")
    }
