"""Mission files of one sensor, for the readers' tests."""

from hypothesis import strategies as st

from ingest.reading import read_content
from spacecraft import Mission, parse_time

START = parse_time("2024-03-01T12:00:00")


def mission(tables=None, **keys):
    sensor = {"kind": "magnetometer", "files": "a.*", "time": "t", "columns": ["x", "y", "z"], "unit": "nT"}
    sensor = {key: value for key, value in (sensor | keys).items() if value is not None}
    where = (
        {"site": {"latitude_deg": 0.0, "longitude_deg": 0.0}}
        if sensor["kind"] == "accelerometer"
        else {"orbit": {"file": "o"}}
    )
    return Mission.model_validate({"spacecraft": {"name": "x"}, "sensors": {"s": sensor}} | where | (tables or {}))


def reading(content, tables=None, **keys):
    return read_content(content if isinstance(content, bytes) else content.encode(), "a.csv", mission(tables, **keys))


def read(content, tables=None, **keys):
    found = reading(content, tables, **keys)
    return found.telemetry["s"], found.dropped.get("s", {})


@st.composite
def mangled(draw, content):
    """With a few bytes changed, added or lost, and perhaps cut short."""
    marks = st.sampled_from([b'"', b",", b"\n", b"e9", b";", b"<", b"{", b"\xff\xff\xff\x7f", b"\0", b"=", b"-", b" "])
    for _ in range(draw(st.integers(0, 4))):
        at, inserted = draw(st.integers(0, len(content))), draw(st.binary(max_size=3) | marks)
        content = content[:at] + inserted + content[at + draw(st.sampled_from([0, 1, 4, len(inserted)])) :]
    return content[: draw(st.none() | st.none() | st.integers(0, len(content)))]
