"""Fits the tomography's climatology to long sonde records, and tests it from pole to pole."""

import numpy as np
import pandas as pd
from scipy.optimize import least_squares, minimize

from benchmarks.common import DATA, report
from gnssmet.atmosphere.blind_models import unb3m
from gnssmet.config.network import configure, wanted_span
from gnssmet.core.notices import collect
from gnssmet.formats.format import Kind
from gnssmet.geodesy.time import day_of_year
from gnssmet.inputs.sondes import load_soundings, placed_soundings
from gnssmet.inputs.survey import surveyed
from gnssmet.maps.surface import global_altitude_m
from gnssmet.raytracing.model import ModelEpoch, series_by_grid
from gnssmet.raytracing.quality import check_soundings
from gnssmet.tomography.climate import Departures, MeanProfile, Persistence, given_the_column

# Lagos is left out: it lies beside Cotonou, and most of its record is from older sensors.
SITES = {"BNM00065344": "Cotonou", "94610": "Perth", "USM00072403": "Sterling"}
SITES |= {"AUM00011035": "Vienna"}
BASE_KM, STEP_KM, STEPS_IN_LAYER, LAYERS = 0.2, 0.1, 5, 20
Z_KM = BASE_KM + STEP_KM * (np.arange(STEPS_IN_LAYER * LAYERS) + 0.5)
THICKNESS_KM = np.full(len(Z_KM), STEP_KM)
TO_LAYERS = np.kron(np.eye(LAYERS), np.full(STEPS_IN_LAYER, 1 / STEPS_IN_LAYER))
LOWER = TO_LAYERS[:14]
"""The layers to 7 km; sondes measure humidity poorly above."""


def wet_ppm(profiles):
    return profiles.at(np.tile(1000 * Z_KM, (len(profiles.lat_deg), 1))).refractivity()[1]


def sonde_records():
    network = configure([DATA / "weather/igra", DATA / "weather/wyoming"])
    with collect(), surveyed(network, [Kind.SOUNDINGS], "sonde") as inputs:
        soundings = load_soundings(inputs, wanted_span(network), network.settings.reading)
        soundings = placed_soundings(soundings)
        batches = check_soundings(soundings).batches
    launches = soundings.launches.iloc[np.concatenate([batch.rows for batch in batches])]
    whole = np.concatenate([batch.unmeasured for batch in batches]) < 0.02
    kept = whole & launches["station"].isin(SITES).to_numpy()
    return launches[kept], np.vstack([wet_ppm(batch.profiles) for batch in batches])[kept]


def global_model():
    network = configure(DATA / "weather/nwp/gfs.t12z.pgrbf120.2p5deg.grib2")
    with collect(), surveyed(network, [Kind.WEATHER_MODEL], "model") as inputs:
        file, epoch = series_by_grid(inputs.load(Kind.WEATHER_MODEL))[0].epochs[0]
        row, column = np.indices(file.grid.shape, float)[:, :, ::3].reshape(2, -1)
        model = ModelEpoch(file, epoch, slice(0, file.grid.shape[0]))
        profiles, valid = model.profiles(row, column, np.zeros(len(row)))
    lat_deg, lon_deg = file.grid.place(row, column)
    places = pd.DataFrame({"lat_deg": lat_deg, "time": file.time[epoch]})
    low = valid & (global_altitude_m(lat_deg, lon_deg) < 1000 * BASE_KM)
    return places[low], wet_ppm(profiles)[low]


def mean_of(places, observed):
    """The mean profile, scaled to each column, as a function of its parameters."""
    lat_deg, day = places["lat_deg"].to_numpy(), day_of_year(places["time"].to_numpy())
    zwd_mm = observed @ THICKNESS_KM
    wetness = np.log(zwd_mm / 1000 / unb3m(lat_deg, 1000 * BASE_KM, day).zwd_m)
    sea_level_k = unb3m(lat_deg, 0, day).temperature_k

    def mean(parameters):
        shape = MeanProfile(*parameters).shape(Z_KM, wetness[:, None], sea_level_k[:, None])
        return shape * (zwd_mm / (shape @ THICKNESS_KM))[:, None]

    return mean


def fit_mean(mean, observed, weight):
    """Least squares with a variance proportional to the mean."""
    fitted = np.array([0.35, 0, -3.5, 0, 0])
    for _ in range(3):
        scale = np.sqrt(weight[:, None] / mean(fitted) / observed.sum(axis=1, keepdims=True))
        fitted = least_squares(lambda p, s=scale: (s * (observed - mean(p))).ravel(), fitted).x
    return MeanProfile(*fitted.round(3).tolist())


def layer_covariance(departures, zwd_mm):
    whole = departures.covariance(Z_KM, zwd_mm * np.exp(BASE_KM * MeanProfile().a_per_km))
    return LOWER @ given_the_column(whole, THICKNESS_KM) @ LOWER.T


def classes(zwd_mm):
    return np.array_split(np.argsort(zwd_mm), 10)


def fit_departures(misfit, zwd_mm, weight):
    """Maximum likelihood of the layers' means, given the column."""
    layers = misfit @ LOWER.T

    def cost(logs):
        total = 0
        for rows in classes(zwd_mm):
            covariance = layer_covariance(Departures(*np.exp(logs)), zwd_mm[rows].mean())
            scatter = (weight[rows] * layers[rows].T) @ layers[rows]
            total += weight[rows].sum() * np.linalg.slogdet(covariance)[1]
            total += np.trace(np.linalg.solve(covariance, scatter))
        return total

    fitted = np.exp(minimize(cost, np.log([10, 30, 1, 2, 0.1, 1]), method="L-BFGS-B").x)
    return Departures(*fitted.round(3).tolist())


def fit_persistence(launches, misfit):
    lags_h, found = np.array([12, 24, 36, 48, 96, 240]), []
    for rows in launches.groupby("station").indices.values():
        series = pd.DataFrame(misfit[rows] @ LOWER.T, launches["time"].iloc[rows].dt.round("12h"))
        series = series[~series.index.duplicated()]
        lagged = [np.nanmean(series * series.shift(freq=f"{lag}h")) for lag in lags_h]
        found.append(np.array(lagged) / np.mean(series.to_numpy() ** 2))
    mean = np.mean(found, axis=0)
    fitted = least_squares(lambda p: Persistence(*p).correlation(lags_h) - mean, [0.2, 8, 100]).x
    return Persistence(*fitted.round(2).tolist())


def score(name, places, observed):
    """The shipped climatology in the lowest 3 km, beside a plain exponential."""
    zwd_mm, plain = observed @ THICKNESS_KM, np.exp(-Z_KM / 2.1)
    misfit = (observed - mean_of(places, observed)(MeanProfile())) @ LOWER[:6].T
    rival = (observed - np.outer(zwd_mm, plain / (plain @ THICKNESS_KM))) @ LOWER[:6].T
    sigma = np.empty_like(misfit)
    for rows in classes(zwd_mm):
        sigma[rows] = np.diag(layer_covariance(Departures(), zwd_mm[rows].mean()))[:6] ** 0.5
    report(f"{name}: RMS of {len(zwd_mm):,} profiles", np.sqrt(np.mean(misfit**2)), "ppm")
    report(f"{name}: the same of exp(−z / 2.1 km)", np.sqrt(np.mean(rival**2)), "ppm")
    report(f"{name}: inside the 95 % interval", 100 * np.mean(abs(misfit) < 1.96 * sigma), "%")


def main():
    launches, observed = sonde_records()
    weight = 1 / launches.groupby("station")["time"].transform("size").to_numpy()
    mean = mean_of(launches, observed)
    print(profile := fit_mean(mean, observed, weight))
    misfit = observed - mean(profile)
    print(fit_departures(misfit, observed @ THICKNESS_KM, weight))
    print(fit_persistence(launches, misfit))
    for station, rows in launches.groupby("station").indices.items():
        score(SITES[station], launches.iloc[rows], observed[rows])
    places, observed = global_model()
    for south in range(-90, 90, 30):
        rows = places["lat_deg"].between(south, south + 30).to_numpy()
        score(f"GFS, {south}° to {south + 30}°", places[rows], observed[rows])


if __name__ == "__main__":
    main()
