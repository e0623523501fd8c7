"""Draw docs/position_error.svg: four filters over 100 runs from a prior 300 m off."""

from pathlib import Path

import matplotlib.pyplot as plt

from eqf_relnav import Settings
from eqf_relnav.evaluation.baselines import BASELINES
from eqf_relnav.evaluation.findings import FILTER_NAMES
from eqf_relnav.evaluation.tally import Spans
from eqf_relnav.evaluation.trial import Campaign, run_trial
from eqf_relnav.simulation.scenario import Scenario

RUNS, FIGURE = 100, "position_error"
STYLES = {
    "ekf": {"color": "#e69f00"},
    "cw": {"color": "#cc79a7"},
    "eqf": {"color": "#0072b2", "linewidth": 2.5},
    "ideal": {"color": "black", "linestyle": ":"},
}


def position_errors() -> dict[str, Spans]:
    campaign = Campaign(Scenario("rbar_poor_prior"), Settings(), {}, BASELINES)
    spans: dict[str, Spans] = {}
    for seed in range(RUNS):
        trial = run_trial(campaign, seed)
        for name, figures in trial.figures.items():
            spans.setdefault(name, Spans(trial.times)).add({FIGURE: figures[FIGURE]})
    return spans


if __name__ == "__main__":
    spans = position_errors()
    plt.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "eqf_relnav"})
    figure, axes = plt.subplots(figsize=(7.0, 3.4), layout="constrained")
    for name, style in STYLES.items():
        axes.semilogy(
            spans[name].times, spans[name].mean(FIGURE), label=FILTER_NAMES[name], **style
        )
    axes.set(xlabel="time (s)", ylabel=f"position error (m), mean of {RUNS} runs", xmargin=0.01)
    axes.grid(color="0.9")
    axes.legend(frameon=False)
    path = Path(__file__).parents[1] / "docs" / "position_error.svg"
    figure.savefig(path, metadata={"Date": None, "Creator": None})
    print(f"![Position error over {RUNS} runs, with three other filters]({path.name})")
