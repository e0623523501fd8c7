"""range_rate.py adds a kind of measurement, and gets all the rest with no other change.

It runs in processes of its own, so that no other test sees that kind.
"""

import csv
import json
import subprocess
import sys

import numpy as np
import pytest

from eqf_relnav import RangeBearing
from support import ROOT, S, cli, simulate, summary

TOY = (sys.executable, ROOT / "test" / "range_rate.py")
STDDEV = 1e-3  # m/s


def rates(truth, fault=lambda seconds, rate, rng: rate):
    rng = np.random.default_rng(0)
    for stamp, state in truth.items():
        rate = state[:3] @ state[3:] / np.linalg.norm(state[:3]) + STDDEV * rng.normal()
        yield float(fault(stamp / S, rate, rng))


def log_with_rates(folder, *fault):
    assert cli("simulate", "rbar", "--duration", 300, "--out", folder / "plain.csv") == 0
    with (folder / "plain.csv").open() as plain, (folder / "log.csv").open("w") as log:
        cells = ["range_rate", *rates(simulate(duration=300)[1], *fault)]
        csv.writer(log).writerows([*r, c] for r, c in zip(csv.reader(plain), cells, strict=True))
    return folder / "log.csv", "--set", f"range_rate.stddev={STDDEV}"


def replayed(folder, *fault):
    subprocess.run([*TOY, "replay", *log_with_rates(folder, *fault), "--out", folder], check=True)
    return summary(folder)


def test_it_is_read_fused_counted_and_charted(tmp_path):
    pytest.importorskip("plotly")
    ours = replayed(tmp_path)
    assert cli("replay", tmp_path / "plain.csv", "--out", tmp_path / "plain", "--no-report") == 0
    assert ours["measurements"]["range_rate"] == {"fused": 301}
    assert ours["whole"]["range_rate_nis"] == pytest.approx(1.0, abs=0.25)
    assert (ours["findings"], ours["whole"]["misleading"]) == ([], 0.0)
    assert (
        ours["whole"]["position_stddev"] < summary(tmp_path / "plain")["whole"]["position_stddev"]
    )
    assert "range rate (m/s)" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("fault", "outcome", "causes"),
    [
        (lambda t, rate, _: rate + 1.0 * (t % 50 == 0), "rejected", []),
        (lambda t, rate, _: rate + 1.0 * (100 < t < 200), "inhibited", ["range_rate_set_aside"]),
        (lambda t, rate, _: -0.08 if t > 200 else rate, "inhibited", ["range_rate_stuck"]),
    ],
    ids=["outliers", "a step", "stuck"],
)
@pytest.mark.long(after=1)
def test_its_faults_are_gated_isolated_and_named(tmp_path, fault, outcome, causes):
    ours = replayed(tmp_path, fault)
    assert [(f["topic"], f["cause"]) for f in ours["findings"]] == [
        ("range_rate", c) for c in causes
    ]
    assert ours["measurements"]["range_rate"][outcome] >= 6
    assert (ours["losses"], ours["whole"]["misleading"]) == (0, 0.0)


@pytest.mark.long
def test_diagnose_names_it(tmp_path):
    log = log_with_rates(tmp_path, lambda t, rate, _: rate + 1.0 * (t > 100))
    result = subprocess.run([*TOY, "diagnose", *log, "--json"], capture_output=True, check=False)
    assert (result.returncode, result.stderr) == (1, b"")
    assert json.loads(result.stdout)["suspects"][0]["topic"] == "range_rate"


def test_the_node_subscribes_to_it_and_reports_on_it(stack):
    from geometry_msgs.msg import TwistStamped

    from eqf_relnav.logs.messages import set_time

    parameters = (
        "use_sim_time:=true",
        f"range_rate.stddev:={STDDEV}",
        "topics.range_rate:=doppler",
    )
    stack.start(*TOY, "node", "filter", "--ros-args", *(w for p in parameters for w in ("-p", p)))
    publisher, message = stack.node.create_publisher(TwistStamped, "doppler", 100), TwistStamped()
    stack.connect()
    stack.wait(publisher.get_subscription_count)
    inputs, truth = simulate(duration=19)
    stack.feed(inputs)
    stamps = [item.stamp for item in inputs if type(item) is RangeBearing]
    for stamp, rate in zip(stamps, rates(truth, lambda t, r, _: r + (t == 15)), strict=True):
        set_time(message.header.stamp, stamp)
        message.twist.linear.x = rate
        publisher.publish(message)
    report = stack.diagnosed(lambda report: report["range_rate"]["received"] == "20")
    assert (report["filter"]["range_rate_fused"], report["filter"]["range_rate_rejected"]) == (
        "19",
        "1",
    )
    assert (report["sensor range_rate"]["state"], report["sensor range_rate"]["period"]) == (
        "ok",
        "1",
    )


@pytest.mark.long
def test_a_kind_with_nine_rows_sharpens_both_the_position_and_the_rotation():
    command = sys.executable, ROOT / "test" / "three_points.py"
    without, beside, stepped = json.loads(subprocess.check_output(command))
    assert all(np.less(beside["errors"], 0.5 * np.array(without["errors"])))
    assert (beside["findings"], stepped["findings"]) == ([], ["points_set_aside"])
    for each in (beside, stepped):
        assert (each["tracking"], each["misleading"]) == (1.0, 0.0)
