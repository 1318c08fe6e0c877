"""Model files in a folder or an S3 bucket: written once, and checked on every read."""

import datetime as dt
import hashlib
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

from obstore.exceptions import AlreadyExistsError, BaseError
from obstore.store import LocalStore, S3Store

from covarisk import ArtifactError, InputError
from covarisk_service.errors import UnavailableError
from covarisk_service.logs import redact
from covarisk_service.settings import Settings

_ROOT = "models"


def artifact_folder(job_id: str, attempt: int) -> str:
    """Each attempt has its own, and no user's text is part of it."""
    return f"{_ROOT}/{job_id}-{attempt}"


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


class ArtifactStore:
    def __init__(self, settings: Settings) -> None:
        url = settings.artifact_url or str(settings.home / "artifacts")
        parts = urlsplit(url)
        self._local: Path | None = None
        if parts.scheme in ("", "file"):
            self._local = Path(url2pathname(parts.path) if parts.scheme else url).expanduser()
        elif parts.scheme != "s3":
            raise InputError("COVARISK_ARTIFACT_URL must be a folder, a file:// URL or s3://bucket/prefix")
        with _reachable():
            self._store = LocalStore(self._local, mkdir=True) if self._local else _bucket(url)

    def write(self, folder: str, files: Mapping[str, bytes]) -> None:
        """Never overwrites. Repeating an interrupted write completes it."""
        with _reachable():
            for name, content in files.items():
                key = f"{folder}/{name}"
                try:
                    self._store.put(key, content, mode="create")
                except AlreadyExistsError:
                    self.read(folder, {name: checksum(content)})
            if self._local:
                written = self._local / folder
                _flush([*(written / name for name in files), written, written.parent])

    def read(self, folder: str, checksums: Mapping[str, str]) -> dict[str, bytes]:
        files = {}
        for name, expected in checksums.items():
            with _reachable():
                try:
                    files[name] = bytes(self._store.get(f"{folder}/{name}").bytes())
                except FileNotFoundError:
                    raise ArtifactError(f"{folder}/{name} is missing from the store") from None
            if checksum(files[name]) != expected:
                raise ArtifactError(f"{folder}/{name} is damaged: it does not match its checksum")
        return files

    def folders(self) -> list[str]:
        with _reachable():
            if self._local:
                return list(self._store.list_with_delimiter(_ROOT)["common_prefixes"])
            # By their files, as some S3 servers go on listing a folder that has been emptied.
            return sorted({entry["path"].rpartition("/")[0] for entry in self._store.list(_ROOT).collect()})

    def delete(self, folder: str) -> None:
        with _reachable():
            if self._local:
                with suppress(FileNotFoundError):
                    shutil.rmtree(self._local / folder)  # with what a killed writer left half-done
            else:
                self._store.delete([entry["path"] for entry in self._store.list(folder).collect()])

    def check(self) -> None:
        """Raises `UnavailableError` unless the store answers."""
        with _reachable():
            if self._local and not os.access(self._local, os.R_OK | os.X_OK):
                raise OSError(f"{self._local} cannot be read")
            self._store.list_with_delimiter("health")


def _bucket(url: str) -> S3Store:
    """Keys, region and endpoint come from the usual `AWS_*` variables."""
    endpoint = os.environ.get("AWS_ENDPOINT_URL") or os.environ.get("AWS_ENDPOINT", "")
    return S3Store.from_url(
        url,
        client_options={"allow_http": endpoint.startswith("http://"), "connect_timeout": "2s"},
        retry_config={"max_retries": 2, "retry_timeout": dt.timedelta(seconds=5)},
    )


def _flush(paths: list[Path]) -> None:
    """Files must be on disk before the database names them."""
    for path in paths if os.name == "posix" else ():
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def _reachable() -> Iterator[None]:
    try:
        yield
    except (BaseError, OSError) as error:
        cause = str(error).partition("\n")[0]
        raise UnavailableError(f"the artifact store is unavailable: {redact(cause)}") from error
