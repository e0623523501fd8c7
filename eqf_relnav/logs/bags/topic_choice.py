"""Which of a bag's topics are the filter's inputs."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from eqf_relnav.common.errors import InputError, unknown
from eqf_relnav.logs.bags.bag import Bag
from eqf_relnav.logs.sources import source_types
from eqf_relnav.logs.topics import KNOWN_BY_NAME, SOURCE_TYPES, TF_STATIC, TRUTH, output_in
from eqf_relnav.navigation.sensor_topics import sensor_topics
from eqf_relnav.navigation.settings import Settings

_MEASUREMENTS = ("range_bearing", "range")
_ORBITS = ("target/ephemeris", "target/orbit", "chaser/orbit")


def _absolute(name: str) -> str:
    return "/" + name.strip("/")


def _ends_with(name: str, ours: str) -> bool:
    return _absolute(name).endswith(_absolute(ours))


def _of_type(bag: Bag, type_name: str) -> list[str]:
    """Less what a filter has published."""
    topics = bag.topics.values()
    return [t.name for t in topics if t.type == type_name and t.messages and not output_in(t.name)]


def _remapped(bag: Bag, remaps: Mapping[str, str], types: Mapping[str, str]) -> dict[str, str]:
    """Ours to the bag's; either order is understood. An empty name leaves an input out."""
    names, chosen = {_absolute(name): name for name in bag.topics}, {}
    inputs = {_absolute(name): name for name in types}
    for left, right in remaps.items():
        is_ours = _absolute(left) in inputs or _absolute(right) not in inputs
        ours, theirs = (left, right) if is_ours else (right, left)
        if _absolute(ours) not in inputs:
            raise InputError(f"--remap: {unknown('input', ours.strip('/'), types)}")
        if theirs and _absolute(theirs) not in names:
            raise InputError(f"{bag.path}: {unknown('topic', theirs, bag.topics)}")
        ours = inputs[_absolute(ours)]
        chosen[ours] = theirs and names[_absolute(theirs)]
        if theirs and (found := bag.topics[chosen[ours]].type) != types[ours]:
            raise InputError(f"{bag.path}: {theirs} is {found}, not {types[ours]}")
    return chosen


def _namespace(bag: Bag, remapped: Mapping[str, str], own: Sequence[str]) -> str:
    """The one that the measurements are in, or failing that the chaser's other inputs."""
    relative = [topic for topic in own if not topic.startswith("/")]
    for topics in (relative, ["range_bearing"], ["chaser/orbit", "chaser/attitude"] if own else []):
        spaces = {
            _absolute(name).removesuffix(f"/{ours}")
            for ours in topics
            for name in ([remapped[ours]] if remapped.get(ours) else bag.topics)
            if _ends_with(name, ours)
        }
        if len(spaces) > 1:
            choices = ", ".join(sorted(space or "/" for space in spaces))
            raise InputError(f"{bag.path}: has several chasers; give --namespace, one of {choices}")
        if spaces:
            return spaces.pop()
    return ""


def _named(bag: Bag, ours: str, space: str) -> list[str]:
    """The topic that a node in this namespace would subscribe to."""
    full = ours if ours.startswith("/") else f"{space}/{ours}"
    return [t.name for t in bag.topics.values() if _absolute(t.name) == full and t.messages]


def _check_type(bag: Bag, names: Sequence[str], stated: str) -> None:
    for name in names:
        if (found := bag.topics[name].type) != stated:
            raise InputError(f"{bag.path}: {name} is {found}, but the sensor's type is {stated}")


def _guessed(typed: Sequence[str], ours: str, space: str, by_type: bool) -> list[str]:
    """Among those of the right type, where none has the very name."""
    if ours == TF_STATIC:
        return [name for name in typed if _absolute(name) == space + TF_STATIC]
    if ours == "target/orbit":  # several chasers may share it
        return [name for name in typed if _absolute(name) == _absolute(ours)]
    if ours in KNOWN_BY_NAME:
        return []
    if ours == TRUTH:
        typed = [name for name in typed if "truth" in name]  # estimates have this type too
    near = [name for name in typed if _absolute(name).startswith(f"{space}/")]
    return (
        [name for name in near if _ends_with(name, ours)]
        or (near if by_type else [])
        # One target may serve several chasers, from outside their namespaces.
        or (list(typed) if ours == "target/ephemeris" else [])
    )


def choose_topics(
    bag: Bag, namespace: str | None, remaps: Mapping[str, str], settings: Settings | None = None
) -> dict[str, str]:
    """The bag's topic for each of ours that it has: by name, or else the only one of its type."""
    settings = settings or Settings()
    sensors = sensor_topics(settings)
    own, types = [sensor.topic for sensor in sensors], source_types(sensors)
    chosen = _remapped(bag, remaps, types)
    space = _namespace(bag, chosen, own) if namespace is None else _absolute(namespace).rstrip("/")
    # Where the settings say that an input comes another way, a type alone is no evidence.
    has_force = settings["chaser.mass"] and (
        chosen.get("chaser/force") or _named(bag, "chaser/force", space)
    )
    not_by_type = [*(_MEASUREMENTS if own else ()), *(["chaser/thrust"] if has_force else [])]
    for ours in (*own, *types):
        if ours in chosen:
            continue
        if ours in own:
            _check_type(bag, _named(bag, ours, space), types[ours])
        typed = [name for name in _of_type(bag, types[ours]) if name not in chosen.values()]
        candidates = [name for name in _named(bag, ours, space) if name in typed]
        is_needless = ours == "target/orbit" and chosen.get("target/ephemeris")
        if not (candidates or ours in own or is_needless):
            candidates = _guessed(typed, ours, space, ours not in not_by_type)
        if len(candidates) > 1:
            raise InputError(
                f"{bag.path}: {ours} could be {' or '.join(candidates)}; "
                f"give --remap {ours}:=TOPIC, or --remap {ours}:= for none"
            )
        chosen[ours] = candidates[0] if candidates else ""
    chosen = {ours: theirs for ours, theirs in chosen.items() if theirs}
    if chosen.keys().isdisjoint((*_MEASUREMENTS, *own)):
        wanted = f"messages on {' or '.join(own)}" if own else f"{types['range_bearing']} messages"
        raise InputError(
            f"{bag.path}: no {wanted}{space and f' under {space}'}. It has {bag.listing()}"
        )
    return chosen


def remarks_on(
    bag: Bag, chosen: Mapping[str, str], remaps: Mapping[str, str], settings: Settings
) -> Iterator[str]:
    """What was guessed, and what may have been meant but is not read."""
    remapped = {_absolute(name) for pair in remaps.items() for name in pair}
    for ours, theirs in chosen.items():
        if not _ends_with(theirs, ours) and _absolute(ours) not in remapped:
            yield f"taking {theirs} as {ours}, since it is the only {SOURCE_TYPES[ours]}"
    sensors = sensor_topics(settings)
    own, types = [sensor.topic for sensor in sensors], source_types(sensors)
    expected = ["chaser/attitude", *own]
    if chosen.keys().isdisjoint(("chaser/thrust", "chaser/force")):
        expected += ["chaser/thrust", *(["chaser/force"] if settings["chaser.mass"] else [])]
    if chosen.keys().isdisjoint(_ORBITS) and not settings["ephemeris.file"]:
        expected += ["target/orbit", "chaser/orbit"]
    for ours in expected:
        if ours in chosen or _absolute(ours) in remapped:
            continue
        if others := [name for name in _of_type(bag, types[ours]) if name not in chosen.values()]:
            yield f"no {ours} is read; to use {others[0]}, give --remap {ours}:={others[0]}"
        elif ours in own:
            yield f"no {ours} is read: the bag has no such topic"
