"""Which of a bag's topics are the filter's inputs."""

from __future__ import annotations

from collections.abc import Mapping

from eqf_relnav.common.errors import InputError, unknown
from eqf_relnav.logs.bags.bag import Bag
from eqf_relnav.logs.topics import SOURCE_TYPES, TRUTH


def _absolute(name: str) -> str:
    return "/" + name.strip("/")


def _remapped(bag: Bag, remaps: Mapping[str, str]) -> dict[str, str]:
    """Ours to the bag's; either order is understood. An empty name leaves an input out."""
    names, chosen = {_absolute(name): name for name in bag.topics}, {}
    for left, right in remaps.items():
        is_ours = left.strip("/") in SOURCE_TYPES or right.strip("/") not in SOURCE_TYPES
        ours, theirs = (left.strip("/"), right) if is_ours else (right.strip("/"), left)
        if ours not in SOURCE_TYPES:
            raise InputError(f"--remap: {unknown('input', ours, SOURCE_TYPES)}")
        if theirs and _absolute(theirs) not in names:
            raise InputError(f"{bag.path}: {unknown('topic', theirs, bag.topics)}")
        chosen[ours] = theirs and names[_absolute(theirs)]
        if theirs and (found := bag.topics[chosen[ours]].type) != SOURCE_TYPES[ours]:
            raise InputError(f"{bag.path}: {theirs} is {found}, not {SOURCE_TYPES[ours]}")
    return chosen


def _namespace(bag: Bag, remapped: Mapping[str, str]) -> str:
    """The one that the measurements are in."""
    suffix = "/range_bearing"
    names = [remapped["range_bearing"]] if remapped.get("range_bearing") else bag.topics
    spaces = {_absolute(n).removesuffix(suffix) for n in names if _absolute(n).endswith(suffix)}
    if len(spaces) > 1:
        choices = ", ".join(sorted(space or "/" for space in spaces))
        raise InputError(f"{bag.path}: has several chasers; give --namespace, one of {choices}")
    return spaces.pop() if spaces else ""


def choose_topics(bag: Bag, namespace: str | None, remaps: Mapping[str, str]) -> dict[str, str]:
    """The bag's topic for each of ours that it has: by name, or else the only one of its type."""
    chosen = _remapped(bag, remaps)
    space = _namespace(bag, chosen) if namespace is None else _absolute(namespace).rstrip("/")
    for ours, type_name in SOURCE_TYPES.items():
        if ours in chosen:
            continue
        typed = [t.name for t in bag.topics.values() if t.type == type_name and t.messages]
        if ours == TRUTH:
            typed = [name for name in typed if "truth" in name]  # estimates have this type too
        near = [name for name in typed if _absolute(name).startswith(f"{space}/")]
        candidates = (
            [name for name in near if _absolute(name) == f"{space}/{ours}"]
            or [name for name in near if _absolute(name).endswith(f"/{ours}")]
            or near
            # One target may serve several chasers, from outside their namespaces.
            or (typed if ours == "target/ephemeris" else [])
        )
        if len(candidates) > 1:
            raise InputError(
                f"{bag.path}: {ours} could be {' or '.join(candidates)}; "
                f"give --remap {ours}:=TOPIC, or --remap {ours}:= for none"
            )
        chosen[ours] = candidates[0] if candidates else ""
    chosen = {ours: theirs for ours, theirs in chosen.items() if theirs}
    if "range_bearing" not in chosen and "range" not in chosen:
        wanted = f"{SOURCE_TYPES['range_bearing']} messages" + (space and f" under {space}")
        raise InputError(f"{bag.path}: no {wanted}. It has {bag.listing()}")
    return chosen
