import re
from pathlib import Path

import pytest

from pipeline import process
from spacecraft import load_mission
from storage import Workspace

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


@pytest.mark.parametrize("sql", blocks("sql"), ids=lambda _: "query")
def test_the_queries_return_rows(sql):
    process(".")
    assert len(Workspace("workspace").query(sql)) > 0


def test_the_mission_file_loads():
    Path("example.toml").write_text("\n".join(blocks("toml", "mission-file.md")))
    assert list(load_mission("example.toml").sensors) == ["mag", "gyro"]
