"""The commands of docs/tutorial.md, as they stand there, and what it says of them."""

import re
import shlex
import subprocess
import sys

import pytest
from beds import CAMERA, NAV, Bed

from eqf_relnav import Settings
from support import CLI, ROOT, summary

PAGE = (ROOT / "docs" / "tutorial.md").read_text("utf-8")
FIRST_LAUNCH, *OFFLINE = re.findall(r"```sh\n(.*)\n```", PAGE)


def run(command, folder):
    runner, program, *arguments = shlex.split(command)
    assert runner == "scripts/run"
    words = [*{"eqf-relnav": CLI, "python": [sys.executable]}[program], *arguments]
    done = subprocess.run(words, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


def test_the_first_launch(domain, tmp_path):
    pytest.importorskip("plotly")
    output = run(FIRST_LAUNCH, tmp_path)
    assert output.index("status: converging") < output.index("status: tracking")
    assert (tmp_path / "out/tutorial/rbar/report.html").is_file()


@pytest.mark.long
def test_from_own_topics_to_a_calibrated_replay(tmp_path):
    pytest.importorskip("plotly")
    assert NAV.read_text().partition("\n")[2] in PAGE
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    _, _, calibrated, _ = (run(command, tmp_path) for command in OFFLINE)

    out = tmp_path / "out" / "tutorial"
    before, after = (summary(out / name) for name in ("before", "after"))
    assert before["window"]["position_error"] > 0.05
    assert before["losses"]
    assert "<strong>Do not trust" in (out / "before" / "report.html").read_text("utf-8")
    assert after["window"]["position_error"] < 0.015
    assert after["window"]["tracking"] > 0.95
    assert 3.0 < after["window"]["nees"] < 9.0
    delay = Settings.load(out / "calibrated.yaml")[CAMERA + "delay"]
    assert delay == pytest.approx(Bed.drawn(0).delay, abs=0.02)
    assert re.search(r"out/tutorial/run_2 +[\d.]+ → [\d.]+", calibrated)
    assert (out / "calibrated.residuals.html").is_file()
