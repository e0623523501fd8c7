"""What the node, a replay, the state file and `diagnose` need of a Navigator beyond the manual."""

from __future__ import annotations

import math
from typing import NamedTuple

from eqf_relnav.common.stamps import MAX_STAMP, SECOND
from eqf_relnav.navigation.inputs.tf_sources import TfSource
from eqf_relnav.navigation.inputs.types import Input, TargetEphemeris, Thrust
from eqf_relnav.navigation.navigator import Navigator
from eqf_relnav.navigation.timeline import commands
from eqf_relnav.navigation.timeline.snapshot import Snapshot


class Wiring(NamedTuple):
    """What the inputs so far show of how the filter is connected."""

    awaited_transforms: list[TfSource]  # inputs that are to come from /tf, and have not yet
    needs_attitude: bool  # an input has come in axes that turn with the body
    needs_inertial_orbit: bool  # the attitude is inertial, and there is only an ephemeris
    mount_links: set[str]  # the child frames of the transforms that a mount depends on


class Host:
    def __init__(self, navigator: Navigator) -> None:
        self._navigator, self._intake = navigator, navigator._intake

    def snapshot(self, stamp: int | None = None) -> Snapshot:
        """All outputs from one prediction, at a stamp as for `Navigator.estimate`."""
        return self._navigator._snapshot(stamp)

    @property
    def revision(self) -> int:
        """It changes whenever an input or a command may have changed a snapshot."""
        return self._intake.timeline.revision

    @property
    def newest_stamp(self) -> int:
        return self._intake.watermark.newest or 0

    def wiring(self) -> Wiring:
        inputs = self._intake.inputs
        is_inertial = inputs.attitudes.latest(MAX_STAMP).is_inertial
        return Wiring(
            self._intake.transforms.awaited,
            inputs.needs_attitude,
            is_inertial and inputs.orbits.is_ephemeris_alone,
            inputs.mounts.links(),
        )

    def keep_transforms(self) -> list[Input]:
        """A list that will collect the mounts on TF, and the inputs that are drawn from TF."""
        self._intake.transforms.kept = kept = list[Input]()
        return kept

    def vouch_until(self, stamp: int) -> None:
        """A clock has reached `stamp`, so no input up to it is refused as `future`."""
        self._intake.watermark.vouched = stamp

    def note_clock_fault(self, velocity_error: float) -> None:
        """From a StampWatch: wrong stamps may have put the velocity off by so many m/s.

        The status is lost while that is more than the covariance allows. At zero they are right.
        """
        faults, watermark = self._intake.inputs.clock_faults, self._intake.watermark
        if velocity_error == faults.latest:
            return
        # It takes some seconds to notice an offset, so that counts from as early as it still can.
        newest = watermark.newest or -MAX_STAMP
        faults.note(watermark.oldest if velocity_error == math.inf else newest + 1, velocity_error)
        self._intake.timeline.revision += 1
        if not velocity_error:
            self._intake.command_now(commands.give_up_track)

    def restore(
        self, saved: commands.SavedState, ephemeris: TargetEphemeris, thrust: Thrust | None
    ) -> None:
        """Go on from a state file. Fresh inputs outrank the saved ones."""
        intake, stamp = self._intake, saved.current.stamp
        for gaussian in filter(None, (saved.current, saved.trusted)):
            commands.check_covariance(gaussian, intake.config)
        intake.command_at(stamp, "set_state", commands.restore(saved))
        intake.inputs.attitudes.saved_stddev = saved.least_attitude_stddev
        if self._navigator.add(ephemeris) is None:
            intake.inputs.orbits.saved_stamp = ephemeris.stamp
        if thrust:
            # However old, it was still in force then; with its own stamp it might be too late.
            thrust = thrust._replace(stamp=max(thrust.stamp, stamp - SECOND))
            if self._navigator.add(thrust) is None:
                intake.inputs.thrusts.mark_as_saved(thrust.stamp)
