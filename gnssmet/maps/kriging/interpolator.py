"""Kriging as an interpolator."""

import numpy as np
from scipy.spatial import KDTree

from gnssmet.core.arrays import FloatArray
from gnssmet.geodesy.time import regular_times
from gnssmet.maps.interpolator import Estimate
from gnssmet.maps.kriging.evidence import Evidence
from gnssmet.maps.kriging.fitting import Lesson, learn
from gnssmet.maps.kriging.screening import credible
from gnssmet.maps.kriging.system import System
from gnssmet.maps.neighbours import neighbourhoods
from gnssmet.maps.readings import Readings, Snapshot

LESSON_EVERY = np.timedelta64(3, "h")
"""Parameters are fitted this often, to the epochs as far before and after."""
MOST_EPOCHS = 7


class Kriging:
    """Its parameters glide from one fit to the next, so that an animation does not jump."""

    smooth = True

    def __init__(self, readings: Readings):
        self._readings = readings
        self._lessons: dict[np.datetime64, Lesson] = {}

    def fit(self, snapshot: Snapshot) -> "Kriged":
        """The field during a snapshot."""
        middle = snapshot.start + (snapshot.end - snapshot.start) // 2
        knots = regular_times(middle, middle, LESSON_EVERY / np.timedelta64(1, "s"))
        before, after = self._lesson(knots[0]), self._lesson(knots[-1])
        share = (middle - knots[0]) / LESSON_EVERY
        offsets = before.offsets + share * (after.offsets - before.offsets)
        trust = before.trust + share * (after.trust - before.trust)
        return Kriged(Evidence.of(snapshot), Lesson(offsets, trust))

    def _lesson(self, knot: np.datetime64) -> Lesson:
        if knot not in self._lessons:
            epochs = self._readings.epochs
            near = epochs[np.abs(epochs - knot) <= LESSON_EVERY]
            chosen = np.linspace(0, len(near) - 1, min(len(near), MOST_EPOCHS)).round().astype(int)
            self._lessons[knot] = learn(list(self._readings.at(near[chosen])))
        return self._lessons[knot]


class Kriged:
    """A field. Each point is mapped by the neighbourhood of its nearest station."""

    def __init__(self, evidence: Evidence, lesson: Lesson):
        self.used = credible(evidence)
        self._all, self._lesson = evidence, lesson
        self._kept = evidence[self.used]
        self._neighbourhoods = neighbourhoods(1000 * self._kept.points_km)
        self._systems = [
            System(self._kept[members], lesson.parameters, slopes=lesson.trust > 0)
            for members, _ in self._neighbourhoods
        ]

    def predict(self, xyz_m: FloatArray) -> Estimate:
        """At places in the plane and heights above sea level."""
        return self._estimate(self._predict(xyz_m / 1000))

    def left_out(self) -> Estimate:
        """A flagged station is compared with the field as it is."""
        result, rows = np.empty((4, len(self._all))), np.flatnonzero(self.used)
        for system, (members, served) in zip(self._systems, self._neighbourhoods, strict=True):
            result[:, rows[served]] = system.left_out(np.searchsorted(members, served))
        flagged = self._all[~self.used]
        result[:, ~self.used] = self._predict(flagged.points_km)
        result[1::2, ~self.used] += flagged.own_sigma_mm**2
        return self._estimate(result)

    def _predict(self, points_km: FloatArray) -> FloatArray:
        if len(self._systems) == 1:
            return self._systems[0].predict(points_km)
        serving = np.empty(len(self._kept), int)
        for number, (_, served) in enumerate(self._neighbourhoods):
            serving[served] = number
        owner = serving[KDTree(self._kept.points_km[:, :2]).query(points_km[:, :2])[1]]
        result = np.empty((4, len(points_km)))
        for number in np.unique(owner):
            own = np.flatnonzero(owner == number)
            result[:, own] = self._systems[number].predict(points_km[own])
        return result

    def _estimate(self, result: FloatArray) -> Estimate:
        m2_mm, m2_variance, m3_mm, m3_variance = result
        trust = self._lesson.trust
        variance = m2_variance + trust * (m3_variance - m2_variance)
        ipw_mm = m2_mm + trust * (m3_mm - m2_mm)
        return Estimate(np.maximum(ipw_mm, 0), np.sqrt(variance), np.maximum(m2_mm, 0))
