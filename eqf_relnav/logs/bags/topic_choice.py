"""Which of a bag's topics are the filter's inputs."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from eqf_relnav.common.errors import InputError, unknown
from eqf_relnav.logs.bags.bag import Bag
from eqf_relnav.logs.topics import KNOWN_BY_NAME, SOURCE_TYPES, TRUE_TARGET, TRUTH, output_in
from eqf_relnav.measurements.orientation import ORIENTATION
from eqf_relnav.settings.checked import Settings
from eqf_relnav.settings.wiring import (
    ATTITUDE,
    ORBITS,
    TF,
    TF_STATIC,
    USUAL_MEASUREMENTS,
    Connection,
    connections,
)
from eqf_relnav.target_body.declarations import ESTIMATE

Wiring = Mapping[str, Connection]


def _wiring(settings: Settings) -> Wiring:
    """The sensors' own topics first, since one may be a usual topic by another name."""
    truths = (TRUTH, TRUE_TARGET) if settings[ESTIMATE] else (TRUTH,)
    wiring = connections(settings) | {t: Connection(t, t, SOURCE_TYPES[t], "") for t in truths}
    return dict(sorted(wiring.items(), key=lambda item: not item[1].is_of_a_sensor))


def measurement_names(settings: Settings) -> list[str]:
    """Of the connections that bring measurements."""
    has_tf = any(settings.is_on_tf(f"sensors.{name}") for name in settings["sensor_names"])
    return [c.name for c in connections(settings).values() if c.has_measurements] + [TF] * has_tf


def _is_usual(ours: Connection) -> bool:
    """Whether the settings have left its topic and its type as they were."""
    usual_type = SOURCE_TYPES.get(ours.name, ours.type)
    return not ours.is_of_a_sensor and (ours.topic, ours.type) == (ours.name, usual_type)


def _absolute(name: str) -> str:
    return "/" + name.strip("/")


def _ends_with(name: str, ours: str) -> bool:
    return _absolute(name).endswith(_absolute(ours))


def _of_type(bag: Bag, type_name: str) -> list[str]:
    """Less what a filter has published."""
    topics = bag.topics.values()
    return [t.name for t in topics if t.type == type_name and t.messages and not output_in(t.name)]


def _remapped(bag: Bag, remaps: Mapping[str, str], wiring: Wiring) -> dict[str, str]:
    """Ours to the bag's; either order is understood. An empty name leaves an input out."""
    names, chosen = {_absolute(name): name for name in bag.topics}, {}

    def called(name: str) -> list[Connection]:
        return [c for c in wiring.values() if _absolute(name) in map(_absolute, (c.name, c.topic))]

    for left, right in remaps.items():
        name, theirs = (left, right) if called(left) or not called(right) else (right, left)
        if not called(name):
            raise InputError(f"--remap: {unknown('input', name.strip('/'), wiring)}")
        if theirs and _absolute(theirs) not in names:
            raise InputError(f"{bag.path}: {unknown('topic', theirs, bag.topics)}")
        for ours in called(name):
            chosen[ours.name] = theirs and names[_absolute(theirs)]
            if theirs and (found := bag.topics[chosen[ours.name]].type) != ours.type:
                raise InputError(f"{bag.path}: {theirs} is {found}, not {ours.type}{_hint(ours)}")
    return chosen


def _hint(ours: Connection) -> str:
    return " (attitude.type)" * (ours.name == ATTITUDE)


def _namespace(bag: Bag, remapped: Mapping[str, str], wiring: Wiring, has_own: bool) -> str:
    """The one that the measurements are in, or failing that the chaser's other inputs."""
    own = [c.name for c in wiring.values() if c.is_of_a_sensor]
    for names in (
        own,
        ["range_bearing", "keypoints"],
        ["chaser/orbit", ATTITUDE] if has_own else [],
    ):
        relative = [c for c in map(wiring.get, names) if c and not c.topic.startswith("/")]
        spaces = {
            _absolute(name).removesuffix(f"/{ours.topic}")
            for ours in relative
            for name in ([remapped[ours.name]] if remapped.get(ours.name) else bag.topics)
            if _ends_with(name, ours.topic)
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


def _check_type(bag: Bag, names: Sequence[str], ours: Connection) -> None:
    whose = "the sensor's" if ours.is_of_a_sensor else f"{ours.name}'s"
    for name in names:
        if (found := bag.topics[name].type) != ours.type:
            stated = f"{whose} type is {ours.type}{_hint(ours)}"
            raise InputError(f"{bag.path}: {name} is {found}, but {stated}")


def _guessed(typed: Sequence[str], ours: str, space: str, by_type: bool) -> list[str]:
    """Among those of the right type, where none has the very name."""
    if ours in (TF, TF_STATIC):
        return [name for name in typed if _absolute(name) == space + ours]
    if ours == "target/orbit":  # several chasers may share it
        return [name for name in typed if _absolute(name) == _absolute(ours)]
    if ours in KNOWN_BY_NAME:
        return []
    if ours in (TRUTH, TRUE_TARGET):
        typed = [name for name in typed if "truth" in name]  # estimates have this type too
    near = [name for name in typed if _absolute(name).startswith(f"{space}/")]
    return (
        [name for name in near if _ends_with(name, ours)]
        or (near if by_type else [])
        # One target may serve several chasers, from outside their namespaces.
        or (list(typed) if ours == "target/ephemeris" else [])
    )


def choose_topics(
    bag: Bag,
    namespace: str | None,
    remaps: Mapping[str, str],
    settings: Settings | None = None,
    by_type: bool = True,
) -> dict[str, str]:
    """The bag's topic for each of ours that it has: by name, or else the only one of its type."""
    settings = settings or Settings()
    wiring, measured_on = _wiring(settings), measurement_names(settings)
    own = [name for name in measured_on if name == TF or not _is_usual(wiring[name])]
    chosen = _remapped(bag, remaps, wiring)
    space = _absolute(namespace or "").rstrip("/")
    if namespace is None:
        space = _namespace(bag, chosen, wiring, bool(own))
    # Where the settings say that an input comes another way, a type alone is no evidence.
    force = wiring.get("chaser/force") if settings["chaser.mass"] else None
    has_force = force and (chosen.get(force.name) or _named(bag, force.topic, space))
    not_by_type = [*(USUAL_MEASUREMENTS if own else ()), *(["chaser/thrust"] if has_force else [])]
    for name, ours in wiring.items():
        if name in chosen:
            continue
        named = _named(bag, ours.topic, space)
        typed = [topic for topic in _of_type(bag, ours.type) if topic not in chosen.values()]
        if name == ATTITUDE and ORIENTATION in wiring:  # they have one type
            typed = [topic for topic in typed if not _ends_with(topic, wiring[ORIENTATION].topic)]
        candidates = [topic for topic in named if topic in typed]
        if not _is_usual(ours):
            _check_type(bag, named, ours)
            candidates = candidates if ours.has_measurements else named
        elif name in KNOWN_BY_NAME and not candidates:
            candidates = [topic for topic in named if topic == chosen.get(ATTITUDE)]
        is_needless = name == "target/orbit" and chosen.get("target/ephemeris")
        if _is_usual(ours) and not (candidates or is_needless):
            may_guess = (by_type or name == TRUTH) and name not in not_by_type
            candidates = _guessed(typed, name, space, may_guess)
        if len(candidates) > 1:
            raise InputError(
                f"{bag.path}: {name} could be {' or '.join(candidates)}; "
                f"give --remap {name}:=TOPIC, or --remap {name}:= for none"
            )
        chosen[name] = candidates[0] if candidates else ""
    chosen = {name: theirs for name, theirs in chosen.items() if theirs}
    if chosen.keys().isdisjoint(measured_on):
        topics = " or ".join(wiring[name].topic for name in own)
        wanted = f"messages on {topics}" if own else f"{SOURCE_TYPES['range_bearing']} messages"
        raise InputError(
            f"{bag.path}: no {wanted}{space and f' under {space}'}. It has {bag.listing()}"
        )
    return chosen


def remarks_on(
    bag: Bag, chosen: Mapping[str, str], remaps: Mapping[str, str], settings: Settings
) -> Iterator[str]:
    """What was guessed, and what may have been meant but is not read."""
    wiring = _wiring(settings)
    remapped = _remapped(bag, remaps, wiring)
    for name, theirs in chosen.items():
        if not _ends_with(theirs, wiring[name].topic) and name not in remapped:
            yield f"taking {theirs} as {name}, since it is the only {wiring[name].type}"
    expected = {ATTITUDE, *(name for name, ours in wiring.items() if not _is_usual(ours))}
    if chosen.keys().isdisjoint(("chaser/thrust", "chaser/force")):
        expected |= {"chaser/thrust", *(["chaser/force"] if settings["chaser.mass"] else [])}
    if chosen.keys().isdisjoint(ORBITS) and not settings["ephemeris.file"]:
        expected |= {"target/orbit", "chaser/orbit"}
    for name, ours in wiring.items():
        if name not in expected or name in chosen or name in remapped:
            continue
        if others := [topic for topic in _of_type(bag, ours.type) if topic not in chosen.values()]:
            yield f"no {name} is read; to use {others[0]}, give --remap {name}:={others[0]}"
        elif not _is_usual(ours):
            yield f"no {name} is read: the bag has no {ours.topic} ({ours.setting})"
