"""The commands that need no ROS. Bag code is imported only for bags, since rosbags loads slowly."""

from __future__ import annotations

import contextlib
import itertools
import math
import shlex
from argparse import Namespace

from tqdm import tqdm

from eqf_relnav.camera.points import TAG_KEYS
from eqf_relnav.cli import compiling, terminal
from eqf_relnav.cli.opening import open_log
from eqf_relnav.common.errors import InputError
from eqf_relnav.common.writing import replacing, write_text
from eqf_relnav.evaluation import outputs
from eqf_relnav.evaluation.baselines import BASELINES
from eqf_relnav.evaluation.findings import finding_lines
from eqf_relnav.evaluation.montecarlo import run_campaign
from eqf_relnav.evaluation.replay import Replay
from eqf_relnav.evaluation.trial import Campaign
from eqf_relnav.evaluation.workers import core_count
from eqf_relnav.logs.csv.writer import write_csv_log
from eqf_relnav.navigation.sensor_topics import sensor_topics
from eqf_relnav.settings.checked import Settings
from eqf_relnav.settings.notices import calibration_notice
from eqf_relnav.settings.parameter_files import parameter_file_text
from eqf_relnav.settings.table import SENSOR_ONLY
from eqf_relnav.simulation.run import SimulatedRun, measurement_count
from eqf_relnav.simulation.scenario_keys import ScenarioValues

_MAX_SET_FLAGS = 4  # more settings than this go into a file


def simulate(arguments: Namespace) -> None:
    scenario, out = terminal.scenario(arguments), arguments.out
    is_csv = out.suffix.lower() == ".csv"
    stated = scenario.filter_settings(arguments.seed, has_tf=not is_csv)
    config = out.with_name(f"{out.name}.settings.yaml") if len(stated) > _MAX_SET_FLAGS else None
    outputs.claim(filter(None, [out, config]), arguments.force)
    run = SimulatedRun(scenario, arguments.seed)
    records = tqdm(run.records(), unit="msg", disable=None, leave=False)
    with replacing(out) as path:
        if config:
            write_text(path.with_name(config.name), parameter_file_text(stated, "simulate"))
        if is_csv:
            with_attitude = bool(scenario["attitude.period"])
            write_csv_log(path, (record for _, record in records), with_attitude)
        else:
            from eqf_relnav.logs.bags.writer import BagWriter

            sensors = sensor_topics(Settings(stated))
            with BagWriter(path, arguments.storage, sensors=sensors) as bag:
                first = next(timed := iter(records))
                if stated:
                    bag.write_settings(first[0], Settings(stated))
                bag.write_records(itertools.chain([first], timed))
    print(f"wrote {out}")
    lead = "replay it with:" if is_csv else "it holds its settings; or replay it with:"
    if config:
        print(lead, "--config", shlex.quote(str(config)))
    elif stated:
        values = {name: list(v) if isinstance(v, tuple) else v for name, v in stated.items()}
        print(lead, *(f"--set {shlex.quote(f'{n}={v}')}" for n, v in values.items()))


def replay(arguments: Namespace) -> None:
    out = arguments.out
    window = arguments.window and tuple(arguments.window)
    if window and not 0.0 <= window[0] < window[1]:
        raise InputError("--window takes a start from 0, then a later end")
    with contextlib.ExitStack() as stack:
        log, chosen = open_log(arguments.log, arguments, stack)
        on_settled, on_target = None, None
        names = [*outputs.result_names(chosen, arguments.smooth), *["bag"] * arguments.write_bag]
        notice = calibration_notice(chosen)
        outputs.claim([out / name for name in names], arguments.force, arguments.log)
        report = terminal.claim_page(arguments, out / outputs.REPORT)
        compiling.check_length(arguments, log.measurements * (2 if arguments.smooth else 1))
        draft = stack.enter_context(outputs.replacing_results(out))
        if arguments.write_bag:
            from eqf_relnav.logs.bags.writer import BagWriter

            writer = BagWriter(draft / "bag", arguments.storage, frame=chosen["frames.orbital"])
            on_settled, on_target = stack.enter_context(writer).write_update, writer.write_target
        summary = Replay(log, chosen, terminal.warn, window, on_settled, on_target).run(
            draft,
            report,
            arguments.smooth,
            [notice] if notice else [],
            terminal.given_settings(arguments),
        )
    terminal.print_summary(summary)
    print(f"wrote {out}")


def _measurements_per_worker(campaign: Campaign, arguments: Namespace) -> float:
    """A cluster's workers have caches of their own, which compiling here would not fill."""
    workers = math.inf if arguments.scheduler else arguments.workers or core_count()
    filters = 1 + len(campaign.baselines)
    return measurement_count(campaign.scenario) * filters * arguments.runs / workers


def montecarlo(arguments: Namespace) -> None:
    campaign = Campaign(
        terminal.scenario(arguments),
        Settings.load(terminal.config(arguments)),
        terminal.overrides(arguments),
        BASELINES if arguments.compare else (),
    )
    if arguments.compare and campaign.scenario["target_body.inertia"]:
        raise InputError("--compare has no other filters for a target that turns")
    chosen = campaign.settings(arguments.seed)
    given = terminal.given_settings(arguments, campaign.scenario.filter_settings(arguments.seed))
    names = [*outputs.result_names(chosen), "runs.csv"]
    outputs.claim([arguments.out / name for name in names], arguments.force)
    report = terminal.claim_page(arguments, arguments.out / outputs.REPORT)
    compiling.check_length(arguments, _measurements_per_worker(campaign, arguments))
    summary = run_campaign(
        campaign,
        range(arguments.seed, arguments.seed + arguments.runs),
        arguments.out,
        workers=arguments.workers,
        scheduler=arguments.scheduler,
        report=report,
        given=given,
    )
    for line in finding_lines(summary):
        terminal.warn(line)
    terminal.print_summary(summary)
    print(f"wrote {arguments.out}")


def settings(_: Namespace) -> None:
    print(
        "# Settings and scenario keys",
        "This page is the output of `eqf-relnav settings`.",
        "## Settings",
        "Give them in a `--config` file, with `--set NAME=VALUE`, as ROS parameters, or to\n"
        "`Navigator`. Those marked † can change while the filter runs.",
        Settings.reference_table(),
        "A sensor in `sensor_names` takes each `sensor.*`, `bearing.*`, `range.*`,\n"
        "`orientation.*`, `pixel.*`, `camera.*`, `marker.*` and `target.*` under `sensors.NAME.`\n"
        "(without `sensor.`), and also:",
        "\n".join(f"- `sensors.NAME.{d.name}`: {d.description}" for d in SENSOR_ONLY.values()),
        "A tag in `tag_names` takes these, here and in a scenario:",
        "\n".join(f"- `tags.NAME.{d.name}`: {d.description}" for d in TAG_KEYS.values()),
        "## Scenario keys",
        "A scenario is a YAML file of these; `config/scenarios/` has the shipped ones, which go\n"
        "by name. Under `filter:` it may give settings too, which is how it mounts its sensors.\n"
        "They win over `--config` and lose to `--set`. `--scenario KEY=VALUE` changes one key.",
        ScenarioValues.reference_table(),
        sep="\n\n",
    )
