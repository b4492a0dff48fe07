"""A numerical weather model, ray-traced at the stations: a weather source and mapping function."""

from collections.abc import Sequence
from threading import Lock

import numpy as np

from gnssmet.atmosphere.mapping import MappingFunction
from gnssmet.atmosphere.overlay import GRADIENTS, Readings, bracketing_epochs, overlay
from gnssmet.atmosphere.thermodynamics import virtual_temperature_k
from gnssmet.atmosphere.vmf import (
    MODEL_SIGMA_HPA,
    MODEL_TM_SIGMA_K,
    MappingCoefficients,
    VmfMapping,
)
from gnssmet.atmosphere.weather import Weather, WeatherSource
from gnssmet.core.arrays import FloatArray, Floats, TimeArray
from gnssmet.core.notices import collect, listed, warn
from gnssmet.formats.profiles.model import ModelFile
from gnssmet.formats.profiles.model_join import whole_profiles
from gnssmet.geodesy.heights import Site
from gnssmet.geodesy.time import Times

SURFACE = ("pressure_hpa", "temperature_k", "vapour_hpa")
_Traced = tuple[TimeArray, dict[str, FloatArray]]


class TracedModel:
    """The model's columns at the stations. Tracing is slow, so a day's columns are kept."""

    def __init__(self, files: Sequence[ModelFile]):
        self._files = files
        with collect():  # tracing names the files that make no profile
            self._usable = any(not len(f.levels_hpa) for f in files) or bool(whole_profiles(files))
        times = [file.time for file in self._files if file.coverage().time is not None]
        self._epochs = np.unique(np.concatenate([np.array([], "datetime64[ns]"), *times]))
        self._traced: dict[Site, _Traced] = {}
        self._lock = Lock()

    def weather(self, background: WeatherSource, sites: Sequence[Site], time: TimeArray) -> Weather:
        """The model's weather, and the background's where the model does not reach."""
        readings, outside = [], []
        for site, (epochs, found) in zip(sites, self._at(sites, time), strict=True):
            values = {name: found[name] for name in (*SURFACE, *GRADIENTS)}
            pressure_hpa, temperature_k, vapour_hpa = (found[name] for name in SURFACE)
            values["layer_k"] = virtual_temperature_k(temperature_k, vapour_hpa, pressure_hpa)
            # Single levels have no Tm of their own, and count as a thermometer.
            values["tm_k"] = np.where(np.isnan(found["zwd_m"]), np.nan, found["tm_k"])
            values["zwd_m"] = found["zwd_m"]
            tm_sigma_k = np.fmax.reduce(found["tm_sigma_k"], initial=MODEL_TM_SIGMA_K)
            readings.append(Readings(site, epochs, values, MODEL_SIGMA_HPA, float(tm_sigma_k)))
            outside += [site.name] * bool(len(epochs) and np.isnan([*values.values()]).all())
        if outside and self._usable:
            warn("weather", f"The weather model does not cover {listed(sorted(set(outside)))}.")
        return overlay("weather model", readings, background, sites, time)

    def factors(
        self, background: MappingFunction, site: Site, time: Times, elevation_deg: Floats
    ) -> tuple[FloatArray, FloatArray]:
        """Hydrostatic and wet VMF1 (Böhm et al. 2006), with a traced through the model."""

        def coefficients(site: Site) -> MappingCoefficients:
            ((epochs, found),) = self._at([site], np.atleast_1d(time))
            return MappingCoefficients("vmf1", epochs, found["a_hydrostatic"], found["a_wet"])

        return VmfMapping(coefficients, background)(site, time, elevation_deg)

    def _at(self, sites: Sequence[Site], time: TimeArray) -> list[_Traced]:
        from gnssmet.raytracing.sites import SITE_QUANTITIES, model_at_sites

        wanted = self._epochs[bracketing_epochs(self._epochs, time)]
        if not len(wanted):
            return [(wanted, dict.fromkeys(SITE_QUANTITIES, np.empty(0)))] * len(sites)
        with self._lock:
            done = {s: found for s, found in self._traced.items() if found[0][-1] >= wanted[0]}
            if due := [s for s in sites if s not in done or not np.isin(wanted, done[s][0]).all()]:
                epochs, values = model_at_sites(self._files, due, wanted[0], wanted[-1])
                for i, site in enumerate(due):
                    done[site] = epochs, {name: rows[i] for name, rows in values.items()}
                self._traced = done
            return [done[site] for site in sites]
