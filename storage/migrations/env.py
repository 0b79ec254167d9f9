"""Alembic runs this file; `upgrade` has put an open transaction in its configuration."""

from alembic import context
from sqlalchemy import MetaData

from storage.schema import metadata

context.configure(
    connection=context.config.attributes["connection"],
    target_metadata=MetaData(naming_convention=metadata.naming_convention),
    render_as_batch=True,
)
context.run_migrations()
