"""The Navigator on images."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from tag_flights import bound, fly, inputs_of, near, scored, settings_of, simulated, with_points

from eqf_relnav import (
    CameraInfo,
    InputError,
    Keypoints,
    Navigator,
    Outcome,
    Settings,
    Smoother,
    Status,
)
from eqf_relnav.navigation import state_file
from eqf_relnav.simulation.scenario import Scenario
from support import S

LENS = (1200.0, 1200.0, 959.5, 599.5)
BY_TOPIC = {"sensors.camera.camera.intrinsics": None, "sensors.camera.camera_info": "camera_info"}


@pytest.fixture(scope="module")
def run():
    return simulated(0, near(20.0))


@pytest.fixture(scope="module")
def flown(run):
    return fly(run)


def after(inputs, settings, **listeners):
    navigator = Navigator(settings, **listeners)
    for item in inputs:
        navigator.add(item)
    return navigator


def assert_alike(navigator, other):
    for name in ("estimate", "target"):
        ours, theirs = getattr(navigator, name)(), getattr(other, name)()
        assert ours.status is theirs.status is Status.TRACKING
        for part in (1, 2, 3):
            assert_allclose(ours[part], theirs[part], rtol=1e-6, atol=1e-12)


def test_it_starts_by_itself_and_is_as_sure_as_the_bound_allows():
    run = simulated(1, near(30.0, 15.0, target_body__inertia_is_known=True))
    flown = fly(run)
    assert flown.tracking[flown.times > 8.0].all() and not flown.misleading.any()
    assert not flown.findings and not flown.refusals
    stddevs = [
        np.sqrt(each.covariance[:3, :3].trace())
        for each in (flown.navigator.estimate(), flown.navigator.target())
    ]
    assert_allclose(stddevs / bound(run)[-1], 1.1, atol=0.12)


def test_the_order_of_images_and_of_their_points_has_no_effect(run, flown):
    def in_two_halves(image, _):
        ids, pixels = image.ids[::-1], image.pixels[::-1]
        return [image._replace(ids=ids[k::2], pixels=pixels[k::2]) for k in (0, 1)]

    inputs = list(inputs_of(run, in_two_halves))
    delays = np.random.default_rng(0).uniform(0.0, 3.0 * S, len(inputs))
    late = [inputs[i] for i in np.argsort([item.stamp for item in inputs] + delays)]
    assert_alike(after(late, settings_of(run)), flown.navigator)


def test_once_it_runs_one_point_is_enough(run):
    def thinned(count):
        return lambda image, t: (
            image if t < 10 else image._replace(ids=image.ids[:count], pixels=image.pixels[:count])
        )

    one, none = fly(run, change=thinned(1)), fly(run, change=thinned(0))
    assert one.tracking[one.times > 8.0].all() and not one.misleading.any()
    assert none.statuses[-1, 0] == Status.COASTING and not none.refusals
    across = [each.navigator.estimate().covariance.diagonal()[1:3].sum() for each in (one, none)]
    assert across[0] < 0.9 * across[1]


def test_a_camera_info_gives_what_the_settings_give_even_if_it_comes_late(run, flown):
    inputs, settings = list(inputs_of(run)), settings_of(run, BY_TOPIC)
    navigator = after(inputs, settings)
    (finding,) = navigator.health().findings
    assert finding.cause == "no_intrinsics" and "camera_info" in finding.detail
    assert navigator.estimate().status is Status.WAITING
    assert navigator.add(CameraInfo(0, LENS, frame="camera")) is None
    assert_alike(navigator, flown.navigator)
    assert not navigator.health().findings


def test_a_lens_that_changes_holds_from_its_stamp(run, flown):
    def zoomed(image, t):
        if t < 12.0:
            return image
        lens = CameraInfo(image.stamp, 2.0 * np.array(LENS), frame="camera")
        return [image._replace(pixels=2.0 * np.array(image.pixels), stddev=0.6), lens]

    inputs = [CameraInfo(S, LENS, frame="camera"), *inputs_of(run, zoomed)]
    assert_alike(after(inputs, settings_of(run, BY_TOPIC)), flown.navigator)


def test_a_distorting_lens_is_undone():
    lens = {"sensors.camera.camera.distortion": [-0.25, 0.06, 1e-3, -1e-3]}
    run = simulated(0, {**near(15.0, 3.5), "sensors.camera.lever_arm": [0.0, 0.8, 0.0], **lens})
    flown = fly(run)
    assert flown.tracking[-1].all() and not flown.misleading.any() and not flown.findings
    assert fly(run, dict.fromkeys(lens)).nees[-1].max() > 100.0


def test_two_cameras_are_two_sensors():
    first = {n: v for n, v in Scenario("tags").values.items() if n.startswith("sensors.camera.")}
    second = {name.replace(".camera.", ".other.", 1): value for name, value in first.items()}
    second |= {"sensor_names": ["camera", "other"], "sensors.other.lever_arm": [0.0, -1.0, 0.0]}
    one, two = (fly(simulated(0, {**near(15.0), **more})) for more in ({}, second))
    assert two.tracking[-1].all() and not two.misleading.any()
    in_range = [each.navigator.estimate().covariance[0, 0] for each in (one, two)]
    assert in_range[1] < 0.4 * in_range[0]
    channels = two.navigator.health().channels
    assert [c.sensor for c in channels if c.kind == "pixel" and c.state == "ok"] == [
        "camera",
        "other",
    ]


def test_the_smoother_improves_on_the_filter(run, flown):
    smoother = Smoother()
    after(inputs_of(run), settings_of(run), on_settled_epoch=smoother.add).finish()
    pairs = [(each.estimate, target) for each, target in smoother.results_with_target()]
    times, _, errors, nees, _ = scored(run, pairs)
    middle = (times > 7.0) & (times < 14.0)
    assert (errors[middle].mean(axis=0) < 0.7 * flown.errors[middle].mean(axis=0)).all()
    assert nees[middle].max() < 27.9


def test_it_goes_on_from_a_state_file(run, flown, tmp_path):
    inputs, settings, path = list(inputs_of(run)), settings_of(run), tmp_path / "state.json"
    middle = run.scenario.start + 12 * S
    path.write_text(state_file.snapshot(after((i for i in inputs if i.stamp <= middle), settings)))
    navigator = Navigator(settings)
    state_file.resume(navigator, path, middle)
    for item in (i for i in inputs if i.stamp > middle):
        navigator.add(item)
    ours, theirs = navigator.target(), flown.navigator.target()
    assert ours.status is navigator.estimate().status is Status.TRACKING
    assert_allclose(ours.covariance.diagonal()[:3], theirs.covariance.diagonal()[:3], rtol=0.3)
    assert_allclose(ours.orientation, theirs.orientation, atol=1e-3)


@pytest.mark.parametrize(
    ("mode", "status"), [("inhibit", Status.WAITING), ("force", Status.TRACKING)]
)
def test_the_mode_holds_for_all_that_an_image_gives(mode, status):
    run, epochs = simulated(0, near(8.0, sensors__camera__pixel__wild_fraction=0.0)), []
    settings = settings_of(run, {"sensors.camera.pixel.mode": mode})
    navigator = after(inputs_of(run), settings, on_epoch=epochs.append)
    assert navigator.estimate().status is navigator.target().status is status
    assert (Outcome.FUSED in {o for o, _ in epochs[-1].results.values()}) == (mode == "force")


def test_an_unknown_id_costs_that_point_and_is_named(run, flown):
    def with_a_stranger(image, _):
        return image._replace(ids=[*image.ids, 99], pixels=[*image.pixels, (5.0, 5.0)])

    other = fly(run, change=with_a_stranger)
    assert_alike(other.navigator, flown.navigator)
    assert {each.cause for each in other.refusals} == {"unknown_id"}
    assert "the id 99 is unknown" in other.refusals[0].detail


def test_a_point_behind_the_camera_is_left_out_and_named(run):
    def with_it(image, t):
        image = with_points(image, lambda number, pixel: (number + 1, pixel))
        return (
            image._replace(ids=[0, *image.ids], pixels=[(5, 5), *image.pixels]) if t > 10 else image
        )

    # It is far behind the chaser, as T is turned at 10 s.
    R = Rotation.from_quat(run.true_rotation[np.searchsorted(run.times, 10.0), :4])
    flown = fly(run, {"target_body.keypoints": R.inv().apply([-30.0, 0.0, 0.0]).tolist()}, with_it)
    assert "keypoint 0 was seen though it is behind" in flown.findings["behind_the_camera"]
    assert flown.tracking[-1].all() and not flown.misleading.any()


@pytest.mark.parametrize(
    ("fields", "cause", "words"),
    [
        (([0, 1], [(1.0, 2.0)]), "invalid", "a pixel of two numbers for each id"),
        (([0], [(1.0, np.nan)]), "invalid", "point 0 is at (1, nan)"),
        (([0], [(1.0, 2.0)], -1.0), "invalid", "σ of -1"),
        (([0, 1], [(1, 2), (3, 4)], [1.0] * 3), "invalid", "3 stddevs for 2 points"),
        ((["a"], [(1.0, 2.0)]), "invalid", "arrays of numbers"),
        (([0.5], [(1.0, 2.0)]), "unknown_id", "the id 0.5"),
        (([-1], [(1.0, 2.0)]), "unknown_id", "from 0 to 23"),
    ],
)
def test_a_bad_image_is_refused_with_its_cause(run, fields, cause, words):
    refusal = Navigator(settings_of(run)).add(Keypoints(S, *fields, frame="camera"))
    assert (refusal.topic, refusal.cause) == ("camera/target", cause) and words in refusal.detail


def test_an_image_names_the_settings_that_it_lacks():
    image, points = Keypoints(S, [0], [(1.0, 2.0)]), {"target_body.keypoints": [0.0, 0.0, 1.0]}
    assert "target_body.keypoints and tag_names give none" in Navigator().add(image).detail
    refusal = Navigator({"target_body.estimate": True, **points}).add(image)
    assert refusal.cause == "no_intrinsics" and "camera.intrinsics" in refusal.detail


TAG = {"target_body.estimate": True, "tag_names": ["a"], "tags.a.id": 3, "tags.a.size": 0.1}
CAMERA = {"sensor_names": ["c"], "sensors.c.topic": "t", "sensors.c.type": "AprilTagDetectionArray"}


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"target_body.keypoints": [1.0, 2.0]}, "in groups of 3"),
        ({"target_body.keypoints": [1.0, 2.0, 3.0]}, "needs target_body.estimate"),
        ({**TAG, "tags.a.size": 0.0}, "tags.a.size must be set"),
        ({**TAG, "tags.a.sise": 0.1}, "did you mean 'tags.a.size'"),
        ({**TAG, "tags.b.id": 1}, "'b' is not in tag_names"),
        ({**TAG, "tag_names": ["a", "b"], "tags.b.id": 3, "tags.b.size": 1}, "are both 3"),
        ({**TAG, "camera.distortion": [0.1]}, "needs camera.intrinsics"),
        ({**TAG, "camera.intrinsics": [0, 0, 1, 1]}, "not calibrated"),
        (CAMERA, "needs the target's points"),
        ({**TAG, **CAMERA}, "set sensors.c.camera_info or sensors.c.camera.intrinsics"),
        ({**TAG, "target_body.keypoints": [0] * 300, "target_body.model_stddev": 1}, "up to 64"),
    ],
)
def test_bad_settings_are_refused_with_their_cause(values, words):
    with pytest.raises(InputError, match=words):
        Settings(values)
