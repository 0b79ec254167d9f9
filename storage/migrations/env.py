"""Alembic runs this file; `upgrade` has put an open transaction in its configuration."""

from alembic import context

context.configure(connection=context.config.attributes["connection"], render_as_batch=True)
context.run_migrations()
