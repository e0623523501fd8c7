"""One Monte Carlo run: simulate, filter, score."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from eqf_relnav.common.matrices import Array
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.evaluation.baselines import run_baseline
from eqf_relnav.evaluation.tally import Counts, Means, Troubles
from eqf_relnav.evaluation.target_trace import TargetTrace
from eqf_relnav.evaluation.trace import Settled, Trace, error_figures, trace_figures
from eqf_relnav.navigation.navigator import Navigator
from eqf_relnav.navigation.timeline.epoch import Epoch
from eqf_relnav.settings.checked import Settings
from eqf_relnav.settings.table import is_protection_stated
from eqf_relnav.simulation.run import TRUTHS, SimulatedRun
from eqf_relnav.simulation.scenario import Scenario
from eqf_relnav.target_body.declarations import ESTIMATE
from eqf_relnav.target_body.symmetry import Symmetry


class Campaign(NamedTuple):
    """All that a worker needs; it reads no files."""

    scenario: Scenario
    config: Settings
    overrides: Mapping[str, Any]  # win over what the scenario asks of the filter
    baselines: tuple[str, ...] = ()

    def settings(self, seed: int) -> Settings:
        return self.config.replace({**self.scenario.filter_settings(seed), **self.overrides})


class Trial(NamedTuple):
    seed: int
    start: int  # the first stamp
    times: Array  # of the measurements, s from the start
    trace: Trace
    figures: dict[str, dict[str, Array]]  # by filter, at `times`; NaN before it has started
    means: dict[str, Means]  # by filter
    counts: Counts
    refusals: Counter[tuple[str, str]]
    troubles: Troubles

    @property
    def trace_times(self) -> Array:
        return (self.trace.stamps - self.start) / SECOND


def run_trial(campaign: Campaign, seed: int) -> Trial:
    run = SimulatedRun(campaign.scenario, seed)
    return score_run(run, campaign.settings(seed), campaign.baselines)


def score_run(
    run: SimulatedRun,
    settings: Settings,
    baselines: tuple[str, ...] = (),
    after_input: Callable[[Navigator, object], object] | None = None,
) -> Trial:
    updates: list[Settled] = []
    troubles, epochs = Troubles(), dict[int, Epoch]()
    has_protection = is_protection_stated(settings)

    def keep(epoch: Epoch) -> None:
        updates.append((epoch.estimate, epoch.results))
        if has_protection or settings[ESTIMATE]:
            epochs[epoch.estimate.stamp] = epoch

    navigator = Navigator(settings, on_settled_epoch=keep, on_settled_warning=troubles.add)
    for _, record in run.records():
        if not isinstance(record, TRUTHS):
            navigator.add(record)
            if after_input:
                after_input(navigator, record)
    navigator.finish()
    health = navigator.health()
    troubles.end_run(health)
    for finding in filter(troubles.is_new, health.findings):
        troubles.add(finding)

    times, truth = run.times[run.measured], run.truth.state[run.measured]
    trace, start = Trace.of(updates), run.scenario.start
    rows = np.searchsorted(run.offsets[run.measured], trace.stamps - start)
    trace = trace._replace(truth=truth[rows])
    if has_protection:
        trace = trace.with_protection([epochs[at].protection() for at in trace.stamps.tolist()])
    if epochs and settings[ESTIMATE] and run.tumble:
        targets = [epochs[stamp].target() for stamp in trace.stamps.tolist()]
        rotations = run.true_rotation[run.measured][rows]
        trace = trace._replace(target=TargetTrace.of(targets, rotations, Symmetry.of(settings)))
    figures: dict[str, dict[str, Array]] = {"eqf": {}}
    for name, values in trace_figures(trace, settings["origin_range"]).items():
        figures["eqf"][name] = np.full(len(times), np.nan)
        figures["eqf"][name][rows] = values
    for name in baselines:
        state, covariance = run_baseline(name, run, settings)
        figures[name] = error_figures(state, covariance, truth)
        for figure in ("position_error", "velocity_error", "nees"):
            figures[name][figure][np.isnan(state[:, 0])] = np.inf  # a breakdown counts against it

    means, counts = {name: Means() for name in figures}, Counts()
    for name in figures:
        means[name].add(times, figures[name], run.scenario.window)
    counts.add(updates, trace.status)
    return Trial(
        run.seed, start, times, trace, figures, means, counts, navigator.refusals, troubles
    )
