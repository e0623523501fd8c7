"""The flights that the integrity tests and benchmark rest on."""

import pytest

from eqf_relnav.common.stamps import SECOND
from eqf_relnav.logs.messages import topic_of
from mistakes import MISTAKES, START, fly


@pytest.mark.parametrize("kind", MISTAKES)
def test_a_mistake_changes_its_own_topic_and_only_while_it_lasts(kind):
    right = fly(kind, duration=150, begin=90, end=90).arrivals
    changed = set(right) ^ set(fly(kind, duration=150, begin=90, end=140).arrivals)
    replaced = {"chaser/thrust"} if kind == "force_without_mass" else set()
    assert {topic_of(item) for _, item in changed} == {MISTAKES[kind].topic, *replaced}
    assert all(90 <= (received - START) / SECOND < 140 for received, _ in changed)


def test_the_score_tells_a_wrong_estimate_from_a_right_one():
    flight = fly(None, "vbar", duration=60)
    estimates = flight.navigate()
    assert flight.score(estimates, after=20) == (0.0, 1.0)
    displaced = [e._replace(position=e.position + 20.0) for e in estimates]
    assert flight.score(displaced, after=20) == (1.0, 1.0)
