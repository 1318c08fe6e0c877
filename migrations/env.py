"""Runs migrations on the connection that `covarisk_service.storage.schema` hands over."""

from alembic import context

from covarisk_service.storage.tables import metadata

context.configure(
    connection=context.config.attributes["connection"], target_metadata=metadata, render_as_batch=True
)
context.run_migrations()
