"""Which code gave an answer."""

import hashlib
from functools import cache
from importlib.metadata import version
from pathlib import Path

import covarisk


@cache
def code_version() -> str:
    """The release, and a digest of the library's source that tells apart two builds of one release."""
    digest = hashlib.sha256()
    for source in sorted(Path(covarisk.__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes())
    return f"{version('covarisk')}+{digest.hexdigest()[:12]}"
