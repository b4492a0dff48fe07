import shutil
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gnssmet
from gnssmet.estimation import network
from gnssmet.formats.source import Source
from gnssmet.pipeline import day
from tests.estimation.fixes import fix_errors
from tests.estimation.references import rms, ztd_mm
from tests.simulated import campaign, solved

HALF_DAY = {"stations": 5, "hours": 8, "start": "2024-07-12T00:00", "interval_s": 60}


def normalised_errors(zenith, truth):
    """|ZTD − truth| / sigma of every row, each of which must have a true value."""
    both = zenith.merge(truth.zenith, on=["station", "time"], suffixes=("", "_true"))
    assert len(both) == len(zenith) > 0
    return (both["ztd_m"] - both["ztd_m_true"]).abs() / both["ztd_sigma_m"]


def test_no_ambiguity_of_any_constellation_is_fixed_wrongly():
    run, wide_lane, narrow_lane = fix_errors(campaign(systems="GREC", hours=4, interval_s=60))
    assert len(wide_lane) > 50
    assert not wide_lane.any()
    assert np.abs(narrow_lane).max() < 0.3
    quality = run.record["quality"]
    assert quality["systems"] == "CEGR"
    assert [
        system["fixed_share"] > 0.8 for system in quality["ambiguities"]["systems"].values()
    ] == [True] * 3


def solve_changed(change, tmp_path, monkeypatch, **simulation):
    """Solve a campaign whose first station's observations are changed."""
    estimate = network.estimate
    monkeypatch.setattr(
        network, "estimate", lambda given, *rest: estimate([change(given[0]), *given[1:]], *rest)
    )
    return gnssmet.solve(campaign(**simulation), tmp_path)


def with_records(station, change):
    return replace(station, tracking={"G": change(station.tracking["G"])})


def single_frequency(station):
    return with_records(
        station, lambda r: replace(r, values={c: v for c, v in r.values.items() if c[1] == "1"})
    )


def one_hour(station):
    return station.between(
        station.span[0] + np.timedelta64(3, "h"), station.span[0] + np.timedelta64(4, "h")
    )


def slipping(share):
    def slip(records):
        # Equal slips on both frequencies are the hardest to see.
        rng = np.random.default_rng(0)
        cycles = np.cumsum(
            (rng.random(len(records.time)) < share) * rng.integers(-2, 3, len(records.time))
        )
        return replace(
            records, values={c: v + cycles * (c[0] == "L") for c, v in records.values.items()}
        )

    return lambda station: with_records(station, slip)


def moving(station):
    def drift(records):
        metres = 40 * np.sin(records.prn) * np.linspace(0, 50, len(records.time))
        return replace(
            records, values={c: v + metres * (c[0] == "C") for c, v in records.values.items()}
        )

    return with_records(station, drift)


@pytest.mark.parametrize(
    "change", [single_frequency, one_hour, slipping(0.1), slipping(0.9), moving]
)
def test_a_poor_station_is_used_for_what_it_is_worth_and_the_others_do_not_suffer(
    change, tmp_path, monkeypatch
):
    clean = ztd_mm(solved(**HALF_DAY))
    run = solve_changed(change, tmp_path, monkeypatch, **HALF_DAY)
    poor, *others = clean.columns
    true_mm = ztd_mm(campaign(**HALF_DAY))
    without = ztd_mm(solved({"stations.exclude": [poor]}, **HALF_DAY))
    error_mm, at_best_mm = (
        rms((mm - true_mm)[others].stack().dropna()) for mm in (ztd_mm(run), without)
    )
    assert error_mm < 1.1 * at_best_mm
    if poor in run.record["left_out"]:
        assert change is not one_hour
        assert poor not in set(run.zenith["station"])
    else:
        own = run.zenith[run.zenith["station"] == poor].set_index("time")
        assert len(own) > 0
        error_mm = 1000 * own["ztd_m"] - clean.loc[own.index, poor]
        assert (error_mm.abs() < 3000 * own["ztd_sigma_m"]).all()
        assert len(own) <= 5 or change is not one_hour


def test_a_zero_position_in_the_header_changes_nothing(tmp_path, monkeypatch):
    run = solve_changed(lambda s: replace(s, approximate_xyz_m=(0, 0, 0)), tmp_path, monkeypatch)
    assert_allclose(ztd_mm(run), ztd_mm(solved()), atol=1e-3, rtol=0)


@pytest.mark.parametrize("ahead_ms", [-1, 37])
def test_a_receiver_clock_off_the_second_changes_nothing(ahead_ms, tmp_path, monkeypatch):
    def shifted(records):
        per_ms = {"L1": 1575.42e3, "L2": 1227.6e3}
        values = {
            c: v + ahead_ms * per_ms.get(c[:2], 299_792.458) for c, v in records.values.items()
        }
        return replace(records, time=records.time + np.timedelta64(ahead_ms, "ms"), values=values)

    run = solve_changed(lambda station: with_records(station, shifted), tmp_path, monkeypatch)
    assert_allclose(ztd_mm(run), ztd_mm(solved()), atol=0.05, rtol=0)


def test_an_antenna_change_within_the_day_gets_new_coordinates(tmp_path, monkeypatch):
    def raised(station):
        """After 4 h the antenna stands 10 cm higher."""
        start, records = station.span[0] + np.timedelta64(4, "h"), station.tracking["G"]
        rays = campaign(**HALF_DAY).rays.query("station == @station.station")
        elevation = dict(
            zip(
                zip(rays["time_gps"].to_numpy(), rays["satellite"], strict=True),
                rays["elevation_deg"],
                strict=True,
            )
        )
        sin = np.sin(
            np.radians(
                [elevation[t, f"G{p:02}"] for t, p in zip(records.time, records.prn, strict=True)]
            )
        )
        per_metre = {"L1": 1575.42 / 299.792458, "L2": 1227.6 / 299.792458}
        values = {
            c: v - 0.1 * sin * (records.time >= start) * per_metre.get(c[:2], 1)
            for c, v in records.values.items()
        }
        setups = (
            *station.setups,
            replace(station.setups[0], start=start, eccentricity_enu_m=(0, 0, 9)),
        )
        return replace(station, setups=setups, tracking={"G": replace(records, values=values)})

    clean = ztd_mm(solved(**HALF_DAY))
    assert (
        rms(
            (ztd_mm(solve_changed(raised, tmp_path, monkeypatch, **HALF_DAY)) - clean)
            .iloc[:, 0]
            .dropna()
        )
        < 3
    )


def test_clusters_give_the_delays_of_one_adjustment():
    whole, split = (
        ztd_mm(solved({"estimation.cluster_size": size}, stations=12, hours=4, interval_s=180))
        for size in (20, 7)
    )
    assert 0 < rms((whole - split).stack().dropna()) < 1.5


def test_predicted_orbits_serve_but_their_clocks_are_not_trusted(tmp_path):
    shutil.copytree(campaign(**HALF_DAY).folder, tmp_path / "in")
    for path in (tmp_path / "in/products").glob("*.[Ss][Pp]3*"):
        lines = Source(path).lines()
        path.write_text(
            "\n".join(line.ljust(75) + "P   P" if line[0] == "P" else line for line in lines)
        )
    run = gnssmet.solve(tmp_path / "in", tmp_path / "out")
    assert (normalised_errors(run.zenith, campaign(**HALF_DAY)) < 3).all()
    assert (
        run.zenith["ztd_sigma_m"].median() > 2 * solved(**HALF_DAY).zenith["ztd_sigma_m"].median()
    )
    assert "level" in {warning["topic"] for warning in run.record["warnings"]}


@pytest.mark.parametrize(
    "place",
    [
        {"centre": [-17, 179.9]},
        {"centre": [-89.2, 40]},
        {"start": "2016-12-31T22:00"},
    ],
    ids=["across 180 in the south", "near a pole", "across New Year and a leap second"],
)
def test_any_place_and_date(place):
    run, truth = solved(hours=4, interval_s=60, **place), campaign(hours=4, interval_s=60, **place)
    assert len(run.zenith) > 55
    assert (normalised_errors(run.zenith, truth) < 3).mean() > 0.95
    assert (
        np.abs(
            run.stations["height_m"] - truth.stations.sort_values("station")["height_m"].to_numpy()
        ).max()
        < 0.05
    )


def test_a_close_pair_without_precise_clocks_does_no_worse_than_one_station(tmp_path):
    truth = campaign(**HALF_DAY)
    first, second = sorted((truth.folder / "observations").iterdir())[:2]
    orbits = list((truth.folder / "products").glob("*.[Ss][Pp]3*"))
    one, two = (
        gnssmet.solve([*files, *orbits], tmp_path / str(len(files))).zenith
        for files in ([first], [first, second])
    )
    assert two["ztd_sigma_m"].median() < one["ztd_sigma_m"].median()
    assert (normalised_errors(two, truth) < 3).all()


def test_an_interval_that_misses_the_records_and_the_clocks_is_named():
    def messages(run):
        return " ".join(w["message"] for w in run.record["warnings"] if w["topic"] == "interval")

    said = messages(solved({"estimation.interval_s": 80}, **HALF_DAY))
    assert "are 60 s apart, and meet estimation.interval_s = 80 only every 240 s" in said
    assert "precise clocks" not in said  # their own epochs are adjusted too
    without = {"estimation.interval_s": 80, "estimation.common_part": False}
    assert "precise clocks only every 3600 s" in messages(solved(without, **HALF_DAY))
    assert not messages(solved(**HALF_DAY))


def test_a_gap_in_the_orbits_is_named_and_not_solved(tmp_path, monkeypatch):
    gather = day.gather_products
    first, last = np.datetime64("2024-07-12T04:00"), np.datetime64("2024-07-12T05:00")

    def with_gap(*given):
        products = gather(*given)
        time = products.orbits.time
        products.orbits.position_m[(time > first) & (time < last)] = np.nan
        return products

    monkeypatch.setattr(day, "gather_products", with_gap)
    run = gnssmet.solve(campaign(**HALF_DAY), tmp_path)
    time = run.slants["time_gps"]
    assert time.min() < first < last < time.max()
    assert not time.between(first, last, "neither").any()
    assert "19 epochs between 2024-07-12 04:03 and 2024-07-12 04:57" in str(run.record["warnings"])
