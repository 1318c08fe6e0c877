"""Inputs kept by their content, so that a job or a replay finds exactly what was used."""

import json
import zlib
from dataclasses import dataclass
from typing import Any, Self

from sqlalchemy import Connection, select

from covarisk_service.json_text import encode_json
from covarisk_service.storage.artifacts import checksum
from covarisk_service.storage.database import insert_if_absent
from covarisk_service.storage.tables import snapshots


@dataclass(frozen=True)
class Snapshot:
    digest: str
    body: bytes

    @classmethod
    def of(cls, data: Any) -> Self:
        text = encode_json(data).encode()
        return cls(checksum(text), zlib.compress(text, level=1))

    @classmethod
    def fetch(cls, connection: Connection, digest: str) -> Self:
        body = connection.execute(select(snapshots.c.body).where(snapshots.c.digest == digest)).scalar_one()
        return cls(digest, body)

    def data(self) -> Any:
        return json.loads(zlib.decompress(self.body))

    def keep(self, connection: Connection) -> None:
        if not connection.scalar(select(snapshots.c.digest).where(snapshots.c.digest == self.digest)):
            insert_if_absent(connection, snapshots, digest=self.digest, body=self.body)
