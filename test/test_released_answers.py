"""With no error stated, and with `paper`, the answers are those of release 1bb5c7b.

data/released holds logs, their configs, and every second row of the estimates.csv that it wrote.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from support import ROOT, cli, estimates

FOLDER = ROOT / "test" / "data" / "released"
NAMES = sorted(path.name.partition(".")[0] for path in FOLDER.glob("*.estimates.csv"))


@pytest.mark.parametrize("name", NAMES)
def test_a_stored_log_gives_the_stored_estimates(name, tmp_path):
    config = FOLDER / f"{name}.yaml"
    if not config.exists():
        config = "paper" if name == "paper" else "default"
    log = FOLDER / f"{name}.csv"
    assert cli("replay", log, "--config", config, "--out", tmp_path, "--no-report") == 0
    ours = np.array(estimates(tmp_path)[::2])
    stored = np.loadtxt(FOLDER / f"{name}.estimates.csv", str, delimiter=",", skiprows=1)
    assert ours[:, [0, -1]].tolist() == stored[:, [0, -1]].tolist()

    # In units of the stored σ, since the entries span many orders of magnitude.
    ours, stored = ours[:, 1:-1].astype(float), stored[:, 1:-1].astype(float)
    rows, columns = np.triu_indices(6)
    stddev = np.sqrt(stored[:, 6:][:, rows == columns])
    scale = np.hstack((stddev, stddev[:, rows] * stddev[:, columns]))
    assert_allclose(ours / scale, stored / scale, rtol=0, atol=1e-6)
