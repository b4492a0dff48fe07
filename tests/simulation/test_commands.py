"""`simulate` and `demo` as their users meet them."""

import json

import pytest

from gnssmet.api.demo import DEMO_NETWORK
from gnssmet.api.simulate import simulate
from gnssmet.core.errors import InputError
from gnssmet.formats.format import SIMULATED
from gnssmet.formats.source import Source
from tests.simulated import campaign, solved

TINY = {"simulation.stations": 2, "simulation.hours": 0.25}


def contents(folder):
    files = (p for p in folder.rglob("*") if p.is_file() and ".gnssmet" not in str(p))
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def test_every_file_is_labelled_and_so_are_the_results():
    files = contents(campaign().folder)
    assert len(files) == 4 + 4 + 3 + 3
    for name in files:
        assert SIMULATED.encode() in Source(campaign().folder / name).head, name
    assert solved().record["simulated"]


def test_a_campaign_runs_without_a_warning():
    assert solved().warnings == []


def test_the_seed_fixes_every_observation(tmp_path):
    def observations(name, **more):
        return contents(
            simulate(DEMO_NETWORK, tmp_path / name, settings=TINY | more).folder / "observations"
        )

    first = observations("a")
    assert first == observations("b")
    other = observations("c", **{"simulation.seed": 2})
    assert all(other[name] != first[name] for name in first)


def test_a_campaign_can_be_made_again_from_its_own_network_file(tmp_path):
    first = simulate(DEMO_NETWORK, tmp_path / "a", settings=TINY | {"simulation.centre": "-30,20"})
    assert simulate(first, tmp_path / "b").settings == first.settings


def test_a_new_campaign_replaces_the_old_one_and_nothing_else(tmp_path):
    simulate(DEMO_NETWORK, tmp_path, settings=TINY)
    (tmp_path / "observations/notes.txt").write_text("mine")
    fewer = {"simulation.stations": 1, "simulation.barometers": False}
    simulate(DEMO_NETWORK, tmp_path, settings=TINY | fewer)
    assert sorted(path.name[:4] for path in tmp_path.glob("observations/*")) == ["STUT", "note"]
    assert not (tmp_path / "weather").exists()


@pytest.mark.parametrize("name", ["network.toml", "truth.nc", "products"])
def test_a_foreign_file_is_not_overwritten(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=f"{name}: gnssmet did not write it"):
        simulate(DEMO_NETWORK, tmp_path, settings=TINY)
    assert contents(tmp_path) == {name: b"mine"}


def test_an_edited_file_is_not_overwritten(tmp_path):
    simulate(DEMO_NETWORK, tmp_path, settings=TINY)
    next(tmp_path.glob("weather/*")).write_text("edited")
    before = contents(tmp_path)
    with pytest.raises(InputError, match="changed since"):
        simulate(DEMO_NETWORK, tmp_path, settings=TINY | {"simulation.seed": 5})
    assert contents(tmp_path) == before


def test_a_failure_leaves_the_last_campaign(tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    simulate(DEMO_NETWORK, tmp_path, settings=TINY)
    before = contents(tmp_path)
    monkeypatch.setattr("gnssmet.simulation.files.rinex_met_bytes", full_disk)
    with pytest.raises(InputError, match="No space left"):
        simulate(DEMO_NETWORK, tmp_path, settings=TINY | {"simulation.seed": 5})
    assert contents(tmp_path) == before


def test_a_users_network_is_simulated_beside_its_file(tmp_path, gnssmet_cli):
    text = "[simulation]\nhours = 0.25\nsites.0ABC = [-33.9, 18.4, 80]  # mine\n"
    (tmp_path / "network.toml").write_text(text)
    for _ in range(2):
        code, out, _ = gnssmet_cli("simulate", tmp_path, "--out", tmp_path)
        assert code == 0
        assert "1: 0ABC" in out
    assert (tmp_path / "network.toml").read_text() == text


def test_a_campaign_may_begin_and_end_at_odd_times(tmp_path):
    odd = {"simulation.start": "2024-02-29T23:59:20", "simulation.hourly_files": True}
    truth = simulate(DEMO_NETWORK, tmp_path, settings=TINY | odd)
    assert truth.rays["time_gps"].nunique() == 30
    assert len(list(tmp_path.glob("observations/*"))) == 4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["atlantis"], "baden-wuerttemberg"),
        ([DEMO_NETWORK, "--set", "simulation.huors=2"], "Did you mean simulation.hours?"),
        ([DEMO_NETWORK, "--set", "simulation.interval_s=7"], "must divide an hour"),
        ([DEMO_NETWORK, "--set", "simulation.centre=95,0"], "simulation.centre"),
        ([DEMO_NETWORK, "--set", "simulation.sites.FARO=[9, 48, 0]"], "latitude first"),
        (["empty.toml"], "does not say where"),
    ],
)
def test_bad_input_gets_a_message(tmp_path, monkeypatch, gnssmet_cli, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "empty.toml").touch()
    code, _, error = gnssmet_cli("simulate", *arguments)
    assert code == 2
    assert message in error
    assert not (tmp_path / "outputs").exists()


def test_the_demo_can_be_repeated_with_other_settings(tmp_path, gnssmet_cli):
    small = ["--out", tmp_path, "--no-pictures", "--set", "simulation.hours=2"]
    for stations, more in ((4, []), (3, ["--preset", "luo2008"])):
        code, out, _ = gnssmet_cli(
            "demo", *small, "--set", f"simulation.stations={stations}", *more
        )
        assert code == 0
        assert "(simulated)" in out
        record = json.loads((tmp_path / "run.json").read_text("utf-8"))
        assert len(record["summary"]["stations"]) == stations
        assert "ipw.nc" in record["files"]
    assert record["settings"]["preset"] == "luo2008"


def test_the_demo_checks_all_settings_before_it_simulates(tmp_path, gnssmet_cli):
    code, _, error = gnssmet_cli("demo", "--out", tmp_path / "demo", "--set", "map.grid=2")
    assert code == 2
    assert "map.grid_km" in error
    assert not (tmp_path / "demo").exists()
