"""Find the mix-ups under which a log fits best.

All are tried on a thinned excerpt about the onset of the trouble, where the hopeless are dropped
within a few readings. The few that are left are then compared over the whole log.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from operator import attrgetter
from typing import Any

import numpy as np

from eqf_relnav.analysis import mixups, rotation_fit
from eqf_relnav.analysis.as_recorded import AsRecorded
from eqf_relnav.analysis.mixups import Fitted, MixUp
from eqf_relnav.analysis.screening import Jump, jumps_in
from eqf_relnav.analysis.streams import MEASURED, MEASUREMENTS, Quantity, Stream
from eqf_relnav.analysis.trials import ALWAYS, Excerpt, Hypothesis, Spell, Trial
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.navigation.navigator import Navigator
from eqf_relnav.settings.wiring import TF_STATIC

CLEAR_GAIN = 10.0  # of log likelihood: odds of 22,000 to 1
_BEFORE, _AFTER = 600 * SECOND, 600 * SECOND  # the excerpt, about the onset
_LONG_BEFORE = 1800 * SECOND
_LONGEST = 3600 * SECOND  # to each side of the onset, of the "whole" log
_READINGS, _FINAL_READINGS = 100, 600  # of each stream
_ONSET_DOUBT = 120 * SECOND  # by which the onset may be early
_FINALISTS = 4
_MOST_FRAMES = 20  # on TF, that are tried as the attitude's
_MAX_OFFSET = 60.0  # s
# Allowed for together in a second round, where a log has more wrong with it than one mix-up.
_ALLOWANCES = {"bearing_wander": 2.0, "range_wander": 2.0, "acceleration": 1e-5}
_NO_THRUST = Stream(Quantity.THRUST, "chaser/thrust")
_LOOSENED = Hypothesis(mixups.UNREPORTED_BURN, (_NO_THRUST,), size=1e-3)

Progress = Callable[[Sequence[Hypothesis]], Iterable[Hypothesis]]
_score = attrgetter("score")


def _spells(jumps: list[Jump], onset: int) -> list[Spell]:
    """A mix-up that begins or ends within the log leaves a jump in its stream."""
    before = [j for j in jumps if onset - _LONG_BEFORE <= j.stamp <= onset + _ONSET_DOUBT]
    begins = {max(before, key=attrgetter("size")), before[-1]} if before else set()
    spells = [ALWAYS]
    if later := [jump for jump in jumps if jump.stamp > onset]:
        spells.append(Spell(end=max(later, key=attrgetter("size")).stamp))
    for begin in sorted(begins):
        spells.append(Spell(begin.stamp))
        if ends := [j for j in jumps if j.stamp > begin.stamp and j.size > 0.3 * begin.size]:
            spells.append(Spell(begin.stamp, ends[0].stamp))
    return spells


class Search:
    def __init__(self, log: AsRecorded, onset: int, progress: Progress = iter) -> None:
        self._log, self._onset, self._progress = log, onset, progress
        self._excerpt = self._about_onset(_BEFORE, _AFTER, _READINGS)
        self.unchanged = self._excerpt.trial(None)
        self._loosened: dict[tuple[Hypothesis, tuple[Hypothesis, ...]], Trial] = {}
        self._spells = {}
        for stream, indices in log.streams.items():
            if stream.quantity in MEASURED:
                jumps = log.readings[stream].jumps
            elif stream.topic == TF_STATIC:
                jumps = []
            else:
                jumps = jumps_in([log.inputs[index] for index in indices], stream.quantity)
            self._spells[stream] = _spells(jumps, onset)

    def _about_onset(self, before: int, after: int, count: int) -> Excerpt:
        log = self._log
        first, last = log.span
        period = (last - first) // sum(len(own.stamps) for own in log.readings.values())
        stretch = max(_READINGS * period // before, 1)  # slow sensors need longer
        # With one kind of reading, only the prior can start a track.
        can_start = {stream.quantity for stream in log.readings} == set(MEASURED)
        begin = max(self._onset - stretch * before, first) if can_start else first
        return Excerpt(log, begin, min(self._onset + stretch * after, last), count)

    def ranked(self) -> list[Trial]:
        """Best first: those that fit clearly better than the log as it is."""
        if self.unchanged.fits:  # a slight fault needs longer to show
            self._excerpt = self._about_onset(_LONG_BEFORE, _AFTER, 2 * _READINGS)
            self.unchanged = self._excerpt.trial(None)
        if self._log.has_faulty_attitude:  # so only a mix-up that began or ended there can be it
            usual = [each for each in mixups.USUAL if each.quantity is Quantity.ATTITUDE]
            return self._better([trial for trial in self._try(usual, ()) if trial.fits])
        trials = self._round(())
        trials += self._try_rotations(min(trials, key=_score))
        if not self._explains_all(min(trials, key=_score)) and not self.unchanged.fits:
            allowances = tuple(
                hypothesis._replace(size=_ALLOWANCES[hypothesis.mix_up.name])
                for hypothesis in self._hypotheses(mixups.UNSTATED, sizes=(1.0,))
                if hypothesis.mix_up.name in _ALLOWANCES and len(hypothesis.streams) == 1
            )
            *others, wander = allowances
            trials.append(self._excerpt.trial(wander, tuple(others)))
            best = min(map(_score, trials))
            trials += [t for t in self._round(allowances) if t.score < best - CLEAR_GAIN]
        return self._better(trials)

    def _better(self, trials: list[Trial]) -> list[Trial]:
        better = [trial for trial in trials if trial.score < self.unchanged.cost - CLEAR_GAIN]
        return self._over_the_whole_log(sorted(better, key=_score))

    def _round(self, allowances: tuple[Hypothesis, ...]) -> list[Trial]:
        trials = [self.unchanged, *self._try((*mixups.USUAL, *self._attitudes_on_tf()), allowances)]
        if not allowances and not self._leaves_no_doubt(min(trials, key=_score)):
            trials += self._try(mixups.UNSTATED, allowances)
        if not self._explains_all(min(trials, key=_score)):
            trials += self._try(mixups.RARE, allowances)
        return trials

    def _attitudes_on_tf(self) -> list[MixUp]:
        frames = sorted({s.frame for s in self._spells if s.quantity is Quantity.MOUNT})
        return [mixups.attitude_of(frame) for frame in frames[:_MOST_FRAMES]]

    def _try_rotations(self, best: Trial) -> Iterator[Trial]:
        """Each takes some fifty replays, so only where nothing else is a close account."""
        name = best.hypothesis.mix_up.name if best.hypothesis else ""
        if self.unchanged.fits or (best.fits and name.endswith("_wander")):
            return
        if not any(stream.quantity is Quantity.ATTITUDE for stream in self._spells):
            return
        for alike in rotation_fit.ROTATIONS:
            if self._explains_all(best, CLEAR_GAIN):
                return
            for mix_up, stream in itertools.product(alike, self._spells):
                if trial := rotation_fit.fitted(mix_up, stream, self._excerpt):
                    best = min(best, trial, key=_score)
                    yield trial

    def _explains_all(self, trial: Trial, margin: float = 0.0) -> bool:
        """A wrong mix-up may pass for a while, but then some freedom of motion fits better."""
        if trial.hypothesis is None or not trial.hypothesis.mix_up.is_wiring or not trial.fits:
            return False
        key = (trial.hypothesis, trial.allowances)
        if key not in self._loosened:
            self._loosened[key] = self._excerpt.trial(key[0], (*key[1], _LOOSENED))
        return self._loosened[key].cost > trial.cost - margin

    def _leaves_no_doubt(self, trial: Trial) -> bool:
        """A size that is free to fit can mimic an error that is merely unstated."""
        is_fitted = trial.hypothesis and isinstance(trial.hypothesis.mix_up.sizes, Fitted)
        return not (is_fitted or self.unchanged.fits) and self._explains_all(trial)

    def _try(self, tried: Iterable[MixUp], allowances: tuple[Hypothesis, ...]) -> list[Trial]:
        trials = []
        for hypothesis in self._progress(list(self._hypotheses(tried))):
            if hypothesis.mix_up.sizes is Fitted.THRUST_SCALE:
                hypothesis = self._with_thrust_scale(hypothesis, allowances)
            elif hypothesis.mix_up.sizes is Fitted.TIME_OFFSET:
                hypothesis = self._with_time_offset(hypothesis, allowances)
            if self._excerpt.is_changed_by(hypothesis):
                trials.append(self._excerpt.trial(hypothesis, allowances))
        return trials

    def _hypotheses(
        self, tried: Iterable[MixUp], sizes: tuple[float, ...] = ()
    ) -> Iterator[Hypothesis]:
        has_attitude = any(stream.quantity is Quantity.ATTITUDE for stream in self._spells)
        has_orbit = self._log.settings["ephemeris.file"] or any(
            stream.quantity is Quantity.ORBIT for stream in self._spells
        )
        for mix_up in tried:
            if mix_up.needs_attitude and not has_attitude:
                continue
            if mix_up.needs_orbit and not has_orbit:
                continue
            own_sizes = (1.0,) if isinstance(mix_up.sizes, Fitted) else mix_up.sizes
            for streams in self._groups(mix_up):
                for spell in self._spells[streams[0]] if mix_up.undo else [ALWAYS]:
                    for size in sizes or own_sizes:
                        yield Hypothesis(mix_up, streams, spell, size)

    def _groups(self, mix_up: MixUp) -> list[tuple[Stream, ...]]:
        """Each stream that it could be in, and then all of them."""
        streams = [stream for stream in self._spells if stream.quantity is mix_up.quantity]
        if mix_up.quantity is Quantity.RANGE and mix_up.sizes is Fitted.TIME_OFFSET:
            # A range beside a bearing has that bearing's stamp.
            streams = [
                s for s in streams if s._replace(quantity=Quantity.BEARING) not in self._spells
            ]
        if mix_up.quantity is Quantity.THRUST and not (streams or mix_up.undo):
            has_mass = self._log.settings["chaser.mass"]
            streams = [_NO_THRUST._replace(topic="chaser/force") if has_mass else _NO_THRUST]
        if mix_up.quantity is Quantity.MOUNT:
            streams = [stream for stream in streams if stream.frame in self._log.wiring.mount_links]
        return [(stream,) for stream in streams] + [tuple(streams)] * (len(streams) > 1)

    def _with_thrust_scale(
        self, hypothesis: Hypothesis, allowances: tuple[Hypothesis, ...]
    ) -> Hypothesis:
        """The filter estimates it; and once more, since at first it is far from linear."""
        for _ in range(2):
            size = hypothesis.size / (self._thrust_scale_left_by(hypothesis, allowances) or 1.0)
            hypothesis = hypothesis._replace(size=size)
            if math.isclose(size, -1.0, rel_tol=0.1):  # the wrong sign is a mix-up of its own
                return hypothesis._replace(size=1.0)
        return hypothesis

    def _thrust_scale_left_by(
        self, hypothesis: Hypothesis, allowances: tuple[Hypothesis, ...]
    ) -> float:
        """True over reported thrust, from the readings within the spell."""
        inputs, settings = self._excerpt.undone((*allowances, hypothesis))
        changes: dict[str, Any] = {"thrust.scale_stddev": 1.0, "thrust.correlation_time": 1e12}
        begin, end = hypothesis.spell
        if begin != ALWAYS.begin:
            changes["initial.position"] = None
        navigator = Navigator(settings.replace(changes))
        for item in inputs:
            if item.stamp < end and (item.stamp >= begin or type(item) not in MEASUREMENTS):
                navigator.add(item)
        return 1.0 + sum(e.value for e in navigator.calibration() if e.name == "thrust.scale")

    def _with_time_offset(
        self, hypothesis: Hypothesis, allowances: tuple[Hypothesis, ...]
    ) -> Hypothesis:
        """The cost is nearly a parabola in it: take a wide one, then a narrow one."""
        offset = 0.0
        for width in (4.0, 0.4):
            steps = (-width, 0.0, width)
            shifted = (hypothesis._replace(size=offset + step) for step in steps)
            costs = [self._excerpt.trial(h, allowances, to_the_end=True).cost for h in shifted]
            if not math.isfinite(sum(costs)):
                return hypothesis._replace(size=0.0)
            curvature, slope, _ = np.polyfit(steps, costs, 2)
            gain = slope**2 / (4.0 * curvature) if curvature > 0.0 else 0.0
            if offset == 0.0 and gain < CLEAR_GAIN:
                return hypothesis._replace(size=0.0)
            offset += -slope / (2.0 * curvature) if gain else 0.0
            offset = float(np.clip(offset, -_MAX_OFFSET, _MAX_OFFSET))
        return hypothesis._replace(size=offset)

    def _over_the_whole_log(self, trials: list[Trial]) -> list[Trial]:
        """Judge again those near the best, if there are several."""
        near = [trial for trial in trials if trial.score < trials[0].score + 2.0 * CLEAR_GAIN]
        finalists = near[:_FINALISTS]
        if len(finalists) < 2:
            return finalists
        whole = self._about_onset(_LONGEST, _LONGEST, _FINAL_READINGS)
        finals = [whole.trial(trial.hypothesis, trial.allowances) for trial in finalists]
        return sorted((t for t in finals if math.isfinite(t.cost)), key=_score) or finalists
