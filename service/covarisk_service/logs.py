"""JSON logs on standard error, free of secrets."""

import datetime as dt
import json
import logging
import os
import re
from contextvars import ContextVar

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)

_TOKEN_OR_URL_PASSWORD = re.compile(r"cvr_[\w-]{20,}|(?<=:)[^\s:/@]+(?=@)|(?<=password=)[^\s&]+")
_SECRET_VARIABLES = ("AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN", "PGPASSWORD")


def redact(text: str) -> str:
    for name in _SECRET_VARIABLES:
        if secret := os.environ.get(name):
            text = text.replace(secret, "***")
    return _TOKEN_OR_URL_PASSWORD.sub("***", text)


class JsonFormatter(logging.Formatter):
    """One object a line. `extra={"fields": {...}}` adds keys."""

    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": dt.datetime.fromtimestamp(record.created, dt.UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
            "request_id": request_id.get(),
            "exception": self.formatException(record.exc_info) if record.exc_info else None,
            **getattr(record, "fields", {}),
        }
        shown = {key: redact(v) if isinstance(v, str) else v for key, v in entry.items() if v is not None}
        return json.dumps(shown, default=str)


def configure_logging() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("covarisk_service").setLevel(logging.INFO)
    logging.captureWarnings(True)
