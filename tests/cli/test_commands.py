import inspect
import re
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

import pandas as pd
import pytest

import gnssmet
from gnssmet.cli.app import app
from gnssmet.cli.options import overrides
from gnssmet.config.network import configure
from tests.settings_page import settings_page
from tests.simulated import campaign, solved

DOCS = Path(__file__).parents[2] / "docs"
COMMANDS = [command.name for command in app.registered_commands]


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_has_an_example_and_a_documented_function(name, gnssmet_cli):
    code, output, _ = gnssmet_cli(name, "--help")
    assert code == 0
    assert f"gnssmet {name}" in output.split("Example")[1]
    assert inspect.getdoc(getattr(gnssmet, "map_run" if name == "map" else name))


def test_help_imports_no_numerical_library():
    script = (
        "import sys, gnssmet.cli.app; print(*{'numpy', 'pandas', 'pydantic'} & set(sys.modules))"
    )
    assert (
        subprocess.run(
            [sys.executable, "-c", script], capture_output=True, check=True
        ).stdout.strip()
        == b""
    )


def test_the_building_blocks_are_there_after_a_plain_import():
    script = "import gnssmet; gnssmet.atmosphere, gnssmet.geodesy, gnssmet.maps"
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_fault_of_our_own_is_called_ours_and_its_traceback_is_kept(
    gnssmet_cli, tmp_path, monkeypatch
):
    def faulty(*_, **__):
        raise KeyError("lat_deg")

    monkeypatch.setattr(gnssmet, "check", faulty)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    code, _, errors = gnssmet_cli("check", tmp_path)
    assert code == 1
    assert "a fault in gnssmet" in errors
    assert "Traceback" not in errors
    assert "in faulty" in Path(errors.split("The traceback is in ")[1].strip()).read_text()


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("map.grid_kn=2", "Did you mean map.grid_km?"),
        ("estimaton.interval_s=30", "Did you mean estimation.interval_s?"),
        ("frame_min=3", "Did you mean map.frame_min?"),
        ("estimation.interval_s=fast", "estimation.interval_s = 'fast'"),
        ("estimation.systems=GX", "choose among G (GPS)"),
        ("map.grid_km=nan", "finite"),
        ("map.method=spline", "'linear'"),
        ("time.start=03/04/2024", "2024-02-08"),
        ("interval", "KEY=VALUE"),
    ],
)
def test_a_wrong_setting_is_explained(assignment, message, gnssmet_cli, tmp_path):
    code, _, errors = gnssmet_cli("solve", tmp_path, "--set", assignment)
    assert code == 2
    assert message in errors


def test_a_wrong_key_in_a_file_is_named_with_its_line(tmp_path):
    (tmp_path / "network.toml").write_text('name = "x"\n\n[map]\n# grid\ngrid_kms = 2\n')
    with pytest.raises(
        gnssmet.InputError, match=r"network.toml, line 5: .*Did you mean map.grid_km"
    ):
        configure(tmp_path)


@pytest.mark.parametrize("spelling", ["0759,1e10", '["0759", "1E10"]', "[0759, 1E10]"])
def test_station_names_stay_text(spelling, tmp_path):
    settings = configure(tmp_path, None, overrides([f"stations.exclude={spelling}"])).settings
    assert settings.stations.exclude == ("0759", "1E10")


def test_the_files_have_the_columns_of_the_design():
    zenith, slants = (pd.read_csv(solved().folder / name) for name in ("zenith.csv", "slants.csv"))
    assert " ".join(zenith.columns[:16]) == (
        "station time lat_deg lon_deg height_m ztd_m ztd_sigma_m zhd_m zwd_m gradient_north_m "
        "gradient_east_m pressure_hpa tm_k ipw_mm ipw_sigma_mm met_source"
    )
    assert " ".join(slants.columns[:15]) == (
        "station time_gps satellite azimuth_deg elevation_deg swd_m swd_sigma_m slant_water_mm "
        "isotropic_m gradient_m residual_m multipath_m ipw_mm pierce_lat_deg pierce_lon_deg"
    )
    assert (slants["swd_m"] - solved().slants["swd_m"]).abs().max() <= 5e-7


def test_init_writes_a_file_that_runs_and_whose_comments_are_the_defaults(tmp_path, gnssmet_cli):
    assert gnssmet_cli("init", campaign().folder, "--out", tmp_path)[0] == 0
    path = tmp_path / "network.toml"
    as_written = configure(path).settings
    assert gnssmet.solve(path, tmp_path / "out").zenith.equals(solved().zenith)
    path.write_text(re.sub(r"(?m)^#(\w+ = .)", r"\1", path.read_text()))
    assert tomllib.loads(path.read_text())["estimation"]["interval_s"] == 180
    assert configure(path).settings.model_dump() == as_written.model_dump()
    assert gnssmet_cli("init", campaign().folder, "--out", tmp_path)[0] == 2


def test_map_takes_other_map_settings_but_no_solved_ones(tmp_path, gnssmet_cli):
    gnssmet.solve(campaign(), tmp_path)
    assert (
        gnssmet_cli(
            "map", tmp_path, "--no-pictures", "--set", "map.frame_min=3", "--set", "map.grid_km=5"
        )[0]
        == 0
    )
    assert gnssmet.open_run(tmp_path).maps.sizes["time"] == 40
    code, _, errors = gnssmet_cli("map", tmp_path, "--set", "estimation.interval_s=30")
    assert (code, "cannot change" in errors) == (2, True)


def test_the_docs_list_every_setting_as_the_code_has_it():
    assert settings_page() == (DOCS / "settings.md").read_text("utf-8"), "run `make docs`"


def test_the_docs_list_the_public_api():
    text = (DOCS / "python.md").read_text("utf-8")
    assert [name for name in gnssmet.__all__ if f"`{name}" not in text] == []


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.parametrize("redirection", [">/dev/full", ">&-"])
def test_a_full_or_closed_standard_output_gives_one_line(redirection):
    delay = "delay --model unb3m --lat 50 --lon 8 --height 0 --date 2020-01-01"
    command = f'PYTHONUNBUFFERED= "$0" -m gnssmet {delay} {redirection}'
    ended = subprocess.run(
        ["sh", "-c", command, sys.executable], capture_output=True, text=True, check=False
    )
    (line,) = ended.stderr.splitlines()
    assert (ended.returncode, line[:23]) == (2, "Error: Standard output:")
