"""Finding the stations that disagree grossly with their neighbours."""

import numpy as np

from gnssmet.core.arrays import BoolArray, robust_sigma
from gnssmet.maps.kriging.covariance import Parameters
from gnssmet.maps.kriging.evidence import Evidence
from gnssmet.maps.neighbours import neighbourhoods

GROSS_SIGMAS = 5.0
# Less than this is weather, such as a thunderstorm, however calm the rest of the network is.
GROSS_SHARE, GROSS_RANGE_MM = 0.2, (3.0, 10.0)
FEWEST_WITNESSES, MOST_FLAGGED_SHARE = 4, 0.25


def credible(evidence: Evidence) -> BoolArray:
    """The stations to use.

    The test takes the priors, since fitted parameters would stretch to hold a bad station.
    """
    used = np.ones(len(evidence), bool)
    for members, served in neighbourhoods(1000 * evidence.points_km):
        used[np.intersect1d(members[_gross(evidence[members])], served)] = False
    return used


def _gross(evidence: Evidence) -> BoolArray:
    """The worst station goes first, because it makes its neighbours look bad too."""
    model, gross = evidence.model(Parameters()), np.zeros(len(evidence), bool)
    inverse = np.linalg.inv(evidence.covariance(model, slopes=False))
    departures_mm = evidence.departures(model, slopes=False)
    least_mm = np.clip(GROSS_SHARE * model.level_mm, *GROSS_RANGE_MM)
    for _ in range(min(len(evidence) - FEWEST_WITNESSES, int(MOST_FLAGGED_SHARE * len(evidence)))):
        kept = np.flatnonzero(~gross)
        weight = inverse.diagonal()[kept]
        missed_mm = (inverse @ departures_mm)[kept] / weight
        sigmas = np.abs(missed_mm) * np.sqrt(weight) * (np.abs(missed_mm) > least_mm)
        if sigmas.max() < GROSS_SIGMAS:
            break
        worst = kept[sigmas.argmax()]
        inverse -= np.outer(inverse[worst], inverse[worst] / inverse[worst, worst])
        rest = kept[kept != worst]
        scatter = robust_sigma((inverse @ departures_mm)[rest] / np.sqrt(inverse.diagonal()[rest]))
        if sigmas.max() < GROSS_SIGMAS * scatter:
            break
        gross[worst] = True
    return gross
