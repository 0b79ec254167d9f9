"""The catalogue, the attitude samples, and the views `passes` and `attitude`."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

_PASSES = """
CREATE VIEW passes AS
SELECT pass_id, spacecraft, start_utc, stop_utc, start_tai_ns, stop_tai_ns
FROM all_passes
WHERE NOT is_retired
"""

_ATTITUDE = """
CREATE VIEW attitude AS
SELECT p.spacecraft, r.pass_id, r.run_id, s.time_utc, s.tai_ns, s.qx, s.qy, s.qz, s.qw, s.wx, s.wy, s.wz,
       s.roll_deg, s.pitch_deg, s.yaw_deg, s.sigma_x_deg, s.sigma_y_deg, s.sigma_z_deg, s.mode, s.quality
FROM attitude_samples AS s
JOIN runs AS r ON r.run_number = s.run_number
JOIN all_passes AS p ON p.pass_id = r.pass_id
WHERE r.is_current AND s.tai_ns BETWEEN p.start_tai_ns AND p.stop_tai_ns
"""


def upgrade() -> None:
    op.create_table(
        "all_passes",
        sa.Column("pass_id", sa.Text(), nullable=False),
        sa.Column("spacecraft", sa.Text(), nullable=False),
        sa.Column("start_utc", sa.DateTime(), nullable=False),
        sa.Column("stop_utc", sa.DateTime(), nullable=False),
        sa.Column("start_tai_ns", sa.BigInteger(), nullable=False),
        sa.Column("stop_tai_ns", sa.BigInteger(), nullable=False),
        sa.Column("is_retired", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint("pass_id", name=op.f("pk_all_passes")),
    )
    op.create_index(
        op.f("ix_all_passes_spacecraft_start_tai_ns"), "all_passes", ["spacecraft", "start_tai_ns"], unique=False
    )
    op.create_table(
        "calibrations",
        sa.Column("calibration_id", sa.Text(), nullable=False),
        sa.Column("spacecraft", sa.Text(), nullable=False),
        sa.Column("sensor", sa.Text(), nullable=False),
        sa.Column("source", sa.Text(), nullable=False),
        sa.Column("terms", sa.Text(), nullable=False),
        sa.Column("notes", sa.Text(), nullable=False),
        sa.Column("unit", sa.Text(), nullable=False),
        sa.Column("start_utc", sa.DateTime(), nullable=True),
        sa.Column("stop_utc", sa.DateTime(), nullable=True),
        sa.Column("start_tai_ns", sa.BigInteger(), nullable=True),
        sa.Column("stop_tai_ns", sa.BigInteger(), nullable=True),
        sa.Column("samples", sa.Integer(), nullable=False),
        sa.Column("is_weak", sa.Boolean(), nullable=False),
        sa.Column("unit_nt", sa.Double(), nullable=False),
        sa.Column("bias_x_nt", sa.Double(), nullable=False),
        sa.Column("bias_y_nt", sa.Double(), nullable=False),
        sa.Column("bias_z_nt", sa.Double(), nullable=False),
        sa.Column("rms_before_nt", sa.Double(), nullable=True),
        sa.Column("rms_after_nt", sa.Double(), nullable=True),
        sa.Column("created_utc", sa.DateTime(), nullable=False),
        sa.Column("fitted_to", sa.Text(), nullable=False),
        sa.Column("parameters", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("calibration_id", name=op.f("pk_calibrations")),
    )
    op.create_table(
        "calibration_parameters",
        sa.Column("calibration_id", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("value", sa.Double(), nullable=False),
        sa.Column("sigma", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(
            ["calibration_id"], ["calibrations.calibration_id"], name=op.f("fk_calibration_parameters_calibration_id")
        ),
        sa.PrimaryKeyConstraint("calibration_id", "name", name=op.f("pk_calibration_parameters")),
    )
    op.create_table(
        "files",
        sa.Column("file_id", sa.Integer(), nullable=False),
        sa.Column("spacecraft", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("reader_digest", sa.Text(), nullable=False),
        sa.Column("sha256", sa.Text(), nullable=True),
        sa.Column("reason", sa.Text(), nullable=True),
        sa.Column("original_path", sa.Text(), nullable=True),
        sa.Column("measurements_path", sa.Text(), nullable=True),
        sa.Column("dropped", sa.Text(), nullable=True),
        sa.Column("notes", sa.Text(), nullable=True),
        sa.Column("flagged_path", sa.Text(), nullable=True),
        sa.Column("received_utc", sa.DateTime(), nullable=False),
        sa.Column("delivery_number", sa.Integer(), nullable=False),
        sa.PrimaryKeyConstraint("file_id", name=op.f("pk_files")),
        sa.UniqueConstraint("spacecraft", "name", "sha256", name=op.f("uq_files_spacecraft_name_sha256")),
    )
    op.create_table(
        "file_spans",
        sa.Column("file_id", sa.Integer(), nullable=False),
        sa.Column("start_tai_ns", sa.BigInteger(), nullable=False),
        sa.Column("stop_tai_ns", sa.BigInteger(), nullable=False),
        sa.ForeignKeyConstraint(["file_id"], ["files.file_id"], name=op.f("fk_file_spans_file_id")),
        sa.PrimaryKeyConstraint("file_id", "start_tai_ns", name=op.f("pk_file_spans")),
    )
    op.create_table(
        "runs",
        sa.Column("run_id", sa.Text(), nullable=False),
        sa.Column("run_number", sa.Integer(), nullable=False),
        sa.Column("pass_id", sa.Text(), nullable=False),
        sa.Column("estimator", sa.Text(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("is_current", sa.Boolean(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("start_utc", sa.DateTime(), nullable=False),
        sa.Column("stop_utc", sa.DateTime(), nullable=False),
        sa.Column("start_tai_ns", sa.BigInteger(), nullable=False),
        sa.Column("stop_tai_ns", sa.BigInteger(), nullable=False),
        sa.Column("samples", sa.Integer(), nullable=False),
        sa.Column("suspect_samples", sa.Integer(), nullable=False),
        sa.Column("sigma_deg", sa.Double(), nullable=True),
        sa.Column("created_utc", sa.DateTime(), nullable=False),
        sa.Column("software_version", sa.Text(), nullable=False),
        sa.Column("field_model", sa.Text(), nullable=False),
        sa.Column("mission", sa.Text(), nullable=False),
        sa.Column("settings", sa.Text(), nullable=False),
        sa.Column("learned", sa.Text(), nullable=False),
        sa.Column("dropped", sa.Text(), nullable=False),
        sa.Column("orbit", sa.Text(), nullable=True),
        sa.Column("orbit_path", sa.Text(), nullable=True),
        sa.Column("folder", sa.Text(), nullable=True),
        sa.Column("fingerprint", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["pass_id"], ["all_passes.pass_id"], name=op.f("fk_runs_pass_id")),
        sa.PrimaryKeyConstraint("run_id", name=op.f("pk_runs")),
        sa.UniqueConstraint("run_number", name=op.f("uq_runs_run_number")),
    )
    op.create_index(op.f("ix_runs_pass_id"), "runs", ["pass_id"], unique=False)
    op.create_index(
        "one_current_run",
        "runs",
        ["pass_id"],
        unique=True,
        sqlite_where=sa.text("is_current"),
        postgresql_where=sa.text("is_current"),
    )
    op.create_table(
        "attitude_samples",
        sa.Column("run_number", sa.Integer(), nullable=False),
        sa.Column("tai_ns", sa.BigInteger(), nullable=False),
        sa.Column("time_utc", sa.DateTime(), nullable=False),
        sa.Column("qx", sa.Double(), nullable=True),
        sa.Column("qy", sa.Double(), nullable=True),
        sa.Column("qz", sa.Double(), nullable=True),
        sa.Column("qw", sa.Double(), nullable=True),
        sa.Column("wx", sa.Double(), nullable=True),
        sa.Column("wy", sa.Double(), nullable=True),
        sa.Column("wz", sa.Double(), nullable=True),
        sa.Column("roll_deg", sa.Double(), nullable=True),
        sa.Column("pitch_deg", sa.Double(), nullable=True),
        sa.Column("yaw_deg", sa.Double(), nullable=True),
        sa.Column("sigma_x_deg", sa.Double(), nullable=True),
        sa.Column("sigma_y_deg", sa.Double(), nullable=True),
        sa.Column("sigma_z_deg", sa.Double(), nullable=True),
        sa.Column("mode", sa.Text(), nullable=False),
        sa.Column("quality", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["run_number"], ["runs.run_number"], name=op.f("fk_attitude_samples_run_number")),
        sa.PrimaryKeyConstraint("run_number", "tai_ns", name=op.f("pk_attitude_samples")),
        sqlite_with_rowid=False,
    )
    op.create_index(op.f("ix_attitude_samples_time_utc"), "attitude_samples", ["time_utc"], unique=False)
    op.create_table(
        "events",
        sa.Column("run_id", sa.Text(), nullable=False),
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("start_utc", sa.DateTime(), nullable=False),
        sa.Column("stop_utc", sa.DateTime(), nullable=False),
        sa.Column("start_tai_ns", sa.BigInteger(), nullable=False),
        sa.Column("stop_tai_ns", sa.BigInteger(), nullable=False),
        sa.Column("message", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["run_id"], ["runs.run_id"], name=op.f("fk_events_run_id")),
        sa.PrimaryKeyConstraint("run_id", "number", name=op.f("pk_events")),
    )
    op.create_table(
        "residual_stats",
        sa.Column("run_id", sa.Text(), nullable=False),
        sa.Column("sensor", sa.Text(), nullable=False),
        sa.Column("axis", sa.Text(), nullable=False),
        sa.Column("unit", sa.Text(), nullable=False),
        sa.Column("samples", sa.Integer(), nullable=False),
        sa.Column("rejected", sa.Integer(), nullable=False),
        sa.Column("mean", sa.Double(), nullable=True),
        sa.Column("std", sa.Double(), nullable=True),
        sa.Column("mean_abs", sa.Double(), nullable=True),
        sa.Column("abs_p68", sa.Double(), nullable=True),
        sa.Column("normalised_rms", sa.Double(), nullable=True),
        sa.ForeignKeyConstraint(["run_id"], ["runs.run_id"], name=op.f("fk_residual_stats_run_id")),
        sa.PrimaryKeyConstraint("run_id", "sensor", "axis", name=op.f("pk_residual_stats")),
    )
    op.create_table(
        "run_calibrations",
        sa.Column("run_id", sa.Text(), nullable=False),
        sa.Column("calibration_id", sa.Text(), nullable=False),
        sa.Column("is_pinned", sa.Boolean(), nullable=False),
        sa.Column("pass_rms_before_nt", sa.Double(), nullable=True),
        sa.Column("pass_rms_after_nt", sa.Double(), nullable=True),
        sa.ForeignKeyConstraint(
            ["calibration_id"], ["calibrations.calibration_id"], name=op.f("fk_run_calibrations_calibration_id")
        ),
        sa.ForeignKeyConstraint(["run_id"], ["runs.run_id"], name=op.f("fk_run_calibrations_run_id")),
        sa.PrimaryKeyConstraint("run_id", "calibration_id", name=op.f("pk_run_calibrations")),
    )
    op.create_table(
        "run_parameters",
        sa.Column("run_id", sa.Text(), nullable=False),
        sa.Column("owner", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("value", sa.Double(), nullable=False),
        sa.Column("sigma", sa.Double(), nullable=False),
        sa.Column("prior_sigma", sa.Double(), nullable=False),
        sa.Column("is_determined", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(["run_id"], ["runs.run_id"], name=op.f("fk_run_parameters_run_id")),
        sa.PrimaryKeyConstraint("run_id", "owner", "name", name=op.f("pk_run_parameters")),
    )
    op.create_table(
        "gyro_noise",
        sa.Column("run_id", sa.Text(), nullable=False),
        sa.Column("sensor", sa.Text(), nullable=False),
        sa.Column("axis", sa.Text(), nullable=False),
        sa.Column("basis", sa.Text(), nullable=False),
        sa.Column("angle_random_walk_rad_sqrt_s", sa.Double(), nullable=False),
        sa.Column("bias_stability_rad_s", sa.Double(), nullable=False),
        sa.Column("bias_stability_tau_s", sa.Double(), nullable=False),
        sa.Column("is_upper_bound", sa.Boolean(), nullable=False),
        sa.Column("rate_random_walk_rad_s_sqrt_s", sa.Double(), nullable=True),
        sa.Column("curve", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["run_id"], ["runs.run_id"], name=op.f("fk_gyro_noise_run_id")),
        sa.PrimaryKeyConstraint("run_id", "sensor", "axis", name=op.f("pk_gyro_noise")),
    )
    op.create_table(
        "run_files",
        sa.Column("run_id", sa.Text(), nullable=False),
        sa.Column("file_id", sa.Integer(), nullable=False),
        sa.Column("measurements_path", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["file_id"], ["files.file_id"], name=op.f("fk_run_files_file_id")),
        sa.ForeignKeyConstraint(["run_id"], ["runs.run_id"], name=op.f("fk_run_files_run_id")),
        sa.PrimaryKeyConstraint("run_id", "file_id", name=op.f("pk_run_files")),
    )
    op.execute(_PASSES)
    op.execute(_ATTITUDE)
