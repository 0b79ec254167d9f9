"""What reprocessing, scheduling and the reports remember, and the view `run_attitude`."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

_RUN_ATTITUDE = """
CREATE VIEW run_attitude AS
SELECT p.spacecraft, r.pass_id, r.run_id, r.is_current, s.time_utc, s.tai_ns, s.qx, s.qy, s.qz, s.qw, s.wx, s.wy, s.wz,
       s.roll_deg, s.pitch_deg, s.yaw_deg, s.sigma_x_deg, s.sigma_y_deg, s.sigma_z_deg, s.mode, s.quality
FROM attitude_samples AS s
JOIN runs AS r ON r.run_number = s.run_number
JOIN all_passes AS p ON p.pass_id = r.pass_id
"""

_SIZES = """
INSERT INTO sqlite_stat1 (tbl, idx, stat) VALUES
    ('all_passes', 'ix_all_passes_spacecraft_start_tai_ns', '10000 10000 1'),
    ('runs', 'ix_runs_pass_id', '10000 2'),
    ('runs', 'one_current_run', '10000 1'),
    ('attitude_samples', 'attitude_samples', '10000000 1000000 1'),
    ('attitude_samples', 'ix_attitude_samples_time_utc', '10000000 1')
"""
"""Fixed for SQLite's planner, so that it takes a span of time from its index, and not by reading each run in turn."""


def upgrade() -> None:
    for name in ("inputs", "left_out", "eclipses", "trends"):
        op.add_column("runs", sa.Column(name, sa.Text()))
    op.create_table(
        "choices",
        sa.Column("pass_id", sa.Text(), sa.ForeignKey("all_passes.pass_id"), primary_key=True),
        sa.Column("delivery_number", sa.Integer(), nullable=False),
        sa.Column("chosen_utc", sa.DateTime(), nullable=False),
    )
    op.create_table(
        "pending_spans",
        sa.Column("spacecraft", sa.Text(), nullable=False),
        *(sa.Column(name, sa.BigInteger(), nullable=False) for name in ("start_tai_ns", "stop_tai_ns")),
    )
    op.create_table(
        "watched",
        *(sa.Column(name, sa.Text(), primary_key=True) for name in ("spacecraft", "path")),
        sa.Column("signature", sa.Text(), nullable=False),
        sa.Column("failures", sa.Integer(), nullable=False),
    )
    op.create_index(op.f("ix_files_delivery_number"), "files", ["delivery_number"])
    op.create_index(op.f("ix_file_spans_stop_tai_ns"), "file_spans", ["stop_tai_ns"])
    op.execute(_RUN_ATTITUDE)
    if op.get_bind().dialect.name == "sqlite":
        for statement in ("ANALYZE sqlite_master", "DELETE FROM sqlite_stat1", _SIZES):
            op.execute(statement)
