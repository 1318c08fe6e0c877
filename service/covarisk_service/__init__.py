"""The covarisk service: HTTP API, worker, storage and command line."""
