"""A bag replays with the settings that it was flown with, which are only data."""

import pytest
import yaml
from inertial_flight import MASS, SETTINGS, START, InertialFlight
from stack_messages import write_stack_bag

from eqf_relnav import Force, Navigator, Settings
from eqf_relnav.logs.settings_text import read_settings_text, settings_text
from eqf_relnav.logs.sources import MessageWriter
from support import S, assert_same, cli, estimates, one_line_error, simulate, summary

pytest.importorskip("rosbags")
from eqf_relnav.logs.bags.typestore import blank_message

CHANGED = START + 45 * S  # within the burn


def text_message(text):
    message = blank_message("std_msgs/msg/String")
    message.data = text
    return message


def bag_of(path, inputs, texts, namespace=""):
    """`texts` are on relnav/settings, by their times of receipt."""
    entries = [(time, f"{namespace}/relnav/settings", text_message(t)) for time, t in texts.items()]
    for item in inputs:
        topic, message = MessageWriter([], blank_message, "target_lvlh").message_of(item)
        entries.append((item.stamp, f"{namespace}/{topic}", message))
    return write_stack_bag(path, sorted(entries, key=lambda entry: entry[0]))


def replay(bag, out, *options):
    return cli("replay", bag, "--out", out, "--no-report", "--force", *options)


def lightened_flight(duration):
    """A flight whose force halves with its mass, and the settings at its start."""
    inputs = list(InertialFlight([-300.0, 20.0, 40.0], duration).inputs("chaser"))
    burn = next(item for item in inputs if type(item) is Force)
    inputs.append(burn._replace(stamp=CHANGED, force=burn.force / 2))
    inputs.sort(key=lambda item: item.stamp)
    return inputs, Settings({**SETTINGS, "thrust.timeout": 60.0})


@pytest.fixture(scope="module")
def lightened():
    return lightened_flight(300)


def as_flown(inputs, settings):
    updates = []
    navigator = Navigator(settings, on_settled=updates.append)
    for item in inputs:
        if item.stamp > CHANGED and navigator.settings["chaser.mass"] == MASS:
            navigator.configure({"chaser.mass": MASS / 2})
        navigator.add(item)
    navigator.finish()
    return [update.estimate for update in updates if update.estimate.status]


@pytest.mark.parametrize("is_ours", [True, False])
@pytest.mark.long
def test_a_change_of_mass_is_followed_with_no_option(lightened, tmp_path, is_ours):
    """Our text has the change's stamp. Any other holds from when it was received."""
    inputs, settings = lightened
    texts = {START: settings_text(settings), CHANGED: f"chaser: {{mass: {MASS / 2}}}"}
    if is_ours:
        texts.pop(CHANGED)
        texts[CHANGED + 3 * S] = settings_text(settings.replace({"chaser.mass": MASS / 2}), CHANGED)
    bag = bag_of(tmp_path / "bag", inputs, texts, "/sat")
    assert replay(bag, tmp_path) == 0
    assert_same(as_flown(inputs, settings), estimates(tmp_path))
    assert (summary(tmp_path)["losses"], cli("diagnose", bag)) == (0, 0)
    if is_ours:
        assert cli("tune", bag, "--out", tmp_path / "tuned.yaml") == 0
        tuned = Settings.load(tmp_path / "tuned.yaml")
        assert tuned["sensor.lever_arm"] == settings["sensor.lever_arm"]
        assert tuned["process_noise_density"] < 1e-4  # no burn was left unexplained


def test_set_lies_on_top_and_config_replaces_them(lightened, tmp_path, capsys):
    inputs, settings = lightened
    texts = {START: settings_text(settings), CHANGED: f"chaser.mass: {MASS / 2}"}
    bag = bag_of(tmp_path / "bag", inputs[:300], texts)
    assert replay(bag, tmp_path, "--set", f"chaser.mass={MASS}") == 0
    result = summary(tmp_path)
    assert (result["losses"] > 0, result["settings"]["bearing.stddev"]) == (True, 1e-4)
    assert replay(bag, tmp_path, "--config", "default") == 0
    assert summary(tmp_path)["settings"]["chaser.mass"] == 0.0
    assert "the settings changed in this flight" in capsys.readouterr().err


def test_a_force_from_before_the_first_mass_is_refused():
    navigator = Navigator()
    navigator.configure({"chaser.mass": 5.0}, 10 * S)
    assert navigator.add(Force(9 * S, (1, 0, 0))).cause == "no_mass"
    assert navigator.add(Force(10 * S, (1, 0, 0))) is None


def test_a_simulated_bag_has_its_settings(tmp_path):
    assert cli("simulate", "rendezvous", "--duration", 60, "--out", tmp_path / "bag") == 0
    assert replay(tmp_path / "bag", tmp_path / "a") == 0
    assert replay(tmp_path / "bag", tmp_path / "b", "--config", tmp_path / "bag.settings.yaml") == 0
    assert estimates(tmp_path / "a") == estimates(tmp_path / "b")
    assert summary(tmp_path / "a")["settings"]["sensor_names"] == ["camera", "lidar"]


def test_they_name_no_file_to_write_and_no_other_config(tmp_path):
    (tmp_path / "other.yaml").write_text("history: 7")
    text = f"{{state_file.path: {tmp_path}/state, config: {tmp_path}/other.yaml, autostart: false}}"
    assert replay(bag_of(tmp_path / "bag", simulate(duration=9)[0], {S: text}), tmp_path) == 0
    used = summary(tmp_path)["settings"]
    assert (used["state_file.path"], used["history"], used["autostart"]) == ("", 30.0, True)


@pytest.mark.parametrize("stated", ["{folder}/target.tle", "../target.tle", "link.tle"])
def test_an_orbit_file_is_opened_only_within_the_bags_folder(tmp_path, capsys, stated):
    text = f"ephemeris.file: {stated.format(folder=tmp_path)}"
    bag = bag_of(tmp_path / "bag", simulate(duration=9)[0], {S: text})
    (tmp_path / "target.tle").write_text("outside")
    (bag / "link.tle").symlink_to(tmp_path / "target.tle")
    assert "is not in the bag's folder" in one_line_error(capsys, replay(bag, tmp_path))
    assert replay(bag, tmp_path, "--set", "ephemeris.file=") == 0
    inside = bag / f"eqf_relnav.{stated.rpartition('/')[2]}"
    inside.write_text("inside")
    assert one_line_error(capsys, replay(bag, tmp_path)).startswith(f"eqf-relnav: {inside}")


@pytest.mark.parametrize(
    ("text", "why"),
    [
        ("history: [", "line 1"),
        ("history: -1", "history must be"),
        ("- a", "expected 'name: value'"),
    ],
)
def test_bad_recorded_settings_are_named_and_can_be_replaced(tmp_path, capsys, text, why):
    bag = bag_of(tmp_path / "bag", simulate(duration=9)[0], {S: text})
    error = one_line_error(capsys, replay(bag, tmp_path))
    assert all(part in error for part in ("/relnav/settings", why, "--config replaces them"))
    assert replay(bag, tmp_path, "--config", "default") == 0


def test_the_node_latches_its_settings_as_remapped_and_each_change(stack):
    from std_msgs.msg import String

    from eqf_relnav.ros.message_classes import LATCHED

    stack.start_filter("-r", "chaser/force:=/control/wrench", chaser__mass=9.0)
    del stack.writer.types["chaser/force"]
    stack.connect()
    stack.feed(simulate(duration=3)[0])
    heard = stack.heard["relnav/settings"]
    stack.listen("relnav/settings", String, LATCHED)
    stack.wait(lambda: heard)
    assert not stack.set_parameter("history", 5.0).successful
    assert stack.set_parameter("chaser.mass", 8.0).successful
    stack.wait(lambda: len(heard) == 2)
    first, second = (read_settings_text(message.data, "") for message in heard)
    wanted = Settings({"chaser.mass": 9.0, "topics.force": "/control/wrench"})
    assert (Settings(first[0]), first[1]) == (wanted, None)
    assert (Settings(second[0]), second[1]) == (wanted.replace({"chaser.mass": 8.0}), 4 * S)
    assert yaml.safe_load(heard[1].data)["/**"]["ros__parameters"]["chaser.mass"] == 8.0
