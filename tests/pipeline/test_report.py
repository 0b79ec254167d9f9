import base64
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pipeline import process
from pipeline.report.figures import MOST_POINTS, thin

pytestmark = pytest.mark.usefixtures("downlink")


def plots(page):
    """Each plot's figure, by the title of its first vertical axis."""
    figures = map(json.loads, re.findall(r'<script type="application/json">(.*?)</script>', page))
    return {figure["layout"]["yaxis"]["title"]["text"]: figure for figure in figures}


def values(trace):
    return np.frombuffer(base64.b64decode(trace["y"]["bdata"]), "<f4")


def test_the_report_plots_what_was_stored():
    (done,) = process(".").passes
    found = plots(Path(done.report).read_text())
    history, residuals, strength = (
        pd.read_parquet(f"workspace/runs/{done.run_id}/{name}.parquet")
        for name in ("history", "residuals", "field_strength")
    )
    field = residuals.query("sensor == 'magnetometer'")
    for trace, expected in (
        (found["roll (deg)"]["data"][0], history.roll_deg),
        (found["x (deg/s)"]["data"][2], np.degrees(history.wz)),
        (found["x (nT)"]["data"][0], field.x),
        (found["x (nT)"]["data"][1], 3 * field.sigma_x),
        (found["|B| (nT)"]["data"][0], strength.raw_nt),
        (found["|B| (nT)"]["data"][1], strength.calibrated_nt),
    ):
        np.testing.assert_allclose(values(trace), expected, rtol=1e-6)


def test_a_suspect_report_says_why_and_shades_the_span():
    (done,) = process(".", settings={"sensors.gps.conjugate": True}).passes
    page = Path(done.report).read_text()
    assert "<strong>Suspect</strong>" in page
    assert "times its stated noise" in page
    assert plots(page)["roll (deg)"]["layout"]["shapes"]


def test_a_spike_is_drawn_at_the_edge_so_that_the_bounds_stay_visible():
    table = pd.read_csv("magnetometer.csv")
    table.loc[30:32, "bx"] += 3000
    table.to_csv("magnetometer.csv", index=False)
    _, rejected, bound, *_ = plots(Path(process(".").passes[0].report).read_text())["x (nT)"]["data"]
    assert values(rejected).tolist() == [pytest.approx(1.5 * values(bound).max())] * 3


def test_names_from_the_user_stay_text():
    markup = "</script><img src=x>"
    mission = Path("mission.toml")
    mission.write_text(mission.read_text().replace("[sensors.magnetometer]", f'[sensors."{markup}"]'))
    page = Path(process(".", settings={"spacecraft.name": markup}).passes[0].report).read_text()
    assert "<img" not in page
    assert page.count("&lt;/script&gt;&lt;img src=x&gt;") >= 3


def test_a_report_for_mailing_is_one_file_and_those_in_the_workspace_share_a_script(sunline):
    (done,) = process(".").passes
    assert sunline("report", done.pass_id, "--output", "mail/pass.html")[:2] == (0, "mail/pass.html\n")
    (script,) = re.findall(r'<script src="(.*?)"', Path(done.report).read_text())
    mailed = Path("mail/pass.html").read_text()
    assert Path(done.report).with_name(script).read_text() in mailed
    assert "<script src=" not in mailed


def test_thinning_keeps_spikes():
    series = np.random.default_rng(0).normal(size=100_001)
    series[[17, 54_321, 100_000]] = 50, -50, 50
    rows = thin(series)
    assert len(rows) <= MOST_POINTS
    assert {17, 54_321, 100_000} <= set(rows)
