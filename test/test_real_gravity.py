"""Noise for the Earth's field beyond J2, and the caution about drag."""

import numpy as np
import pytest

from eqf_relnav import Settings, TargetEphemeris
from eqf_relnav.orbit.disturbances import gradient_noise
from eqf_relnav.orbit.gravity import EARTH_RADIUS
from eqf_relnav.settings.notices import drag_notice
from eqf_relnav.settings.parameter_files import is_complete
from support import cli, navigate, numbers, simulate, summary


def test_kaulas_rule_gives_what_made_real_orbits_consistent():
    assert gradient_noise(EARTH_RADIUS + 490e3) == pytest.approx(1.5e-9, rel=0.05)


def test_it_is_consistent_in_a_field_of_high_degree():
    pytest.importorskip("brahe")
    from gravity import Case, flown

    (nees, misleading, tracking), without = flown(Case(300, 30, 0, duration=3600))
    assert (2 < nees < 9, misleading, tracking) == (True, 0, 1)
    assert without[0] > 30


@pytest.mark.parametrize(
    "settings", [{"gravity.unmodelled": False}, {"gravity.j2": 0.0}, {"gravity.mu": 4.1e14}]
)
def test_it_is_only_for_the_earth_with_j2_and_a_pole(settings):
    inputs = simulate("j2", 30)[0]
    poleless = [i._replace(pole=(0, 0, 0)) if type(i) is TargetEphemeris else i for i in inputs]

    def adds_noise(inputs, settings):
        off = settings | {"gravity.unmodelled": "off"}
        return not np.array_equal(*(numbers(navigate(inputs, s)[0]) for s in (settings, off)))

    assert adds_noise(inputs, {})
    assert not adds_noise(inputs, settings) and not adds_noise(poleless, {})


def test_a_dump_from_before_the_setting_is_still_complete():
    assert is_complete({k: v for k, v in Settings().items() if k != "gravity.unmodelled"})


def test_drag_is_mentioned_only_where_it_is_low_and_not_stated():
    low = EARTH_RADIUS + 400e3
    assert "acceleration.stddev: 6e-07" in drag_notice(Settings(), low)
    assert drag_notice(Settings(), EARTH_RADIUS + 700e3) is None
    for stated in ({"acceleration.stddev": 1e-6}, {"process_noise_density": 1e-3}):
        assert drag_notice(Settings(stated), low) is None


def test_grace_needs_no_setting(cases, tmp_path):
    assert cli("replay", cases / "grace_2010.csv", "--out", tmp_path, "--no-report") == 0
    result = summary(tmp_path)
    assert (3 < result["whole"]["nees"] < 9, result["whole"]["misleading"]) == (True, 0)
    assert (result["losses"], result["findings"]) == (0, [])
    assert sum("drag" in note for note in result["notes"]) == 1
