import json
import re
from pathlib import Path

import pytest

from pipeline import process
from spacecraft import load_mission

DOCS = Path(__file__).parents[2] / "docs"
pytestmark = pytest.mark.usefixtures("downlink")


def blocks(language, pages="*.md"):
    return [
        block
        for page in sorted(DOCS.glob(pages))
        for block in re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)
    ]


@pytest.mark.parametrize("code", blocks("python"), ids=lambda _: "snippet")
def test_the_python_examples_give_a_history(code):
    names = {}
    process(".")
    exec(code, names)
    assert len(getattr(names["history"], "time", names["history"])) == 76


def test_the_queries_return_rows_and_the_same_from_both_databases(sunline, postgresql, monkeypatch):
    Path("gps-broken.csv").write_text("a,b\n1,2\n")
    whole = [f"SELECT * FROM {table} ORDER BY 1, 2, 3, 4, 5" for table in ("attitude", "passes", "residual_stats")]
    results = []
    for folder in ("sqlite", "postgresql"):
        if folder == "postgresql":
            monkeypatch.setenv("SUNLINE_DATABASE_URL", postgresql.new_database())
        process(".", workspace=folder)
        process(
            ".", workspace=folder, settings={"sensors.magnetometer.calibration": "off", "sensors.gps.noise_deg": 0.05}
        )
        answers = [sunline("query", sql, "--workspace", folder, "--format", "json") for sql in blocks("sql") + whole]
        assert [err for code, _, err in answers if code] == []
        results.append([json.loads(out) for _, out, _ in answers])
    assert len(blocks("sql", "queries.md")) == 10
    assert [sql for sql, rows in zip(blocks("sql") + whole, results[0], strict=True) if not rows] == []
    assert results[0] == results[1]


def test_the_mission_file_loads():
    Path("example.toml").write_text("\n".join(blocks("toml", "mission-file.md")))
    assert list(load_mission("example.toml").sensors) == ["mag", "gyro"]
