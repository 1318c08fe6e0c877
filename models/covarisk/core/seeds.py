"""Random streams, keyed so that no result depends on threads or workers."""

import hashlib
import secrets


def fresh_seed() -> int:
    """Small enough to survive a JavaScript client."""
    return secrets.randbits(48)


def stream(seed: int, *purpose: str | int) -> int:
    """A 64-bit key for the stream that `purpose` names under `seed`."""
    digest = hashlib.blake2b(repr((seed, *purpose)).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little")
