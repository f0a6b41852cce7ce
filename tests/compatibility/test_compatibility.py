"""What was released keeps working, and what was stored keeps opening.

Never regenerate the fixtures. Commit 9554f33 wrote `format1/` and `fit1/`. Commit 5c8fdc9 wrote `release2/` and
commit 6b11499 `release3/`, each with the commands in its `commands.txt`.

The random draws in three results of `release2/` were biased, and no corrected method can repeat them. So those are
compared in distribution, and `release3/` holds the same three commands, whose every value is compared.
"""

import json
import shutil
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import dengue_jax
from tests.compatibility.surface import surface

HERE = Path(__file__).parent
STORED = HERE / "format1"


def test_nothing_public_has_gone_and_nothing_new_is_unlisted():
    pinned, now = set((HERE / "surface.txt").read_text().splitlines()), set(surface())
    assert not pinned - now, "released names must keep working"
    assert not now - pinned, "add these lines to surface.txt, once you mean to keep them for good"


def test_a_stored_study_gives_its_stored_result():
    stored, fresh = xr.load_dataset(STORED / "result.nc"), dengue_jax.sweep(STORED / "study.toml")
    assert stored.attrs["format_version"] == 1 and json.loads(stored.study) == json.loads(fresh.study)
    for name, variable in stored.variables.items():
        assert (fresh[name].dims, fresh[name].units) == (variable.dims, variable.attrs["units"])
        assert_allclose(fresh[name], variable, rtol=1e-5)


def test_a_stored_result_still_makes_a_report(tmp_path):
    dengue_jax.report(STORED / "result.nc", tmp_path / "page.html")
    assert "sir_si" in (tmp_path / "page.html").read_text()


def test_a_stored_checkpoint_still_opens(tmp_path):
    shutil.copytree(STORED / "unfinished.nc.parts", tmp_path / "unfinished.nc.parts")
    with pytest.warns(dengue_jax.DengueWarning, match="4 of 8 runs are done"):
        partial = dengue_jax.peek(tmp_path / "unfinished.nc", tmp_path / "partial.nc")
    assert_allclose(partial.I_h[0], xr.load_dataset(STORED / "result.nc").I_h[0], rtol=1e-5)
    assert partial.I_h[1].isnull().all() and (partial.status[1] == dengue_jax.Status.pending).all()


def test_a_newer_format_is_refused_and_not_misread(tmp_path):
    xr.load_dataset(STORED / "result.nc").assign_attrs(format_version=99).to_netcdf(tmp_path / "new.nc")
    with pytest.raises(dengue_jax.InputError, match="newer than this release"):
        dengue_jax.report(tmp_path / "new.nc", tmp_path / "page.html")


def test_the_examples_are_written_out_and_never_over_a_changed_file(tmp_path):
    written = dengue_jax.examples(tmp_path)
    need_a_fit = {"plans.toml", "spray.toml"}
    for study in (path for path in written if path.suffix == ".toml" and path.name not in need_a_fit):
        assert isinstance(dengue_jax.load_model(study), dengue_jax.Model)
    (tmp_path / "madeira.toml").write_text("mine")
    with pytest.raises(dengue_jax.InputError, match="differs from the example"):
        dengue_jax.examples(tmp_path)
    assert (tmp_path / "madeira.toml").read_text() == "mine"


RELEASE_2 = HERE / "release2"
RELEASES = (RELEASE_2, HERE / "release3")
COMMANDS = [
    pytest.param(release, command, id=f"{release.name}/{command.split()[-1]}")
    for release in RELEASES
    for command in (release / "commands.txt").read_text().splitlines()
]
RESULTS = [
    pytest.param(path, id=f"{release.name}/{path.stem}", marks=() if release == RELEASE_2 else pytest.mark.slow)
    for release in RELEASES
    for path in sorted(release.glob("*.nc"))
]


@pytest.mark.parametrize("stored", RESULTS)
def test_every_kind_of_stored_result_still_makes_a_report(stored, tmp_path):
    dengue_jax.report(stored, tmp_path / "page.html")
    assert stored.name in (tmp_path / "page.html").read_text()


QUANTILES_OF_DRAWS = ("model", "averted_so_far")


def assert_same_distribution(fresh, stored):
    """Every stored fit had the same random numbers, which made intervals too narrow. Now each fit has its own."""
    standard_error = np.sqrt((fresh.var("draw") + stored.var("draw")) / stored.sizes["draw"])
    assert not (abs(fresh.mean("draw") - stored.mean("draw")) > 4 * standard_error + 1e-6).any(), stored.name
    assert fresh.isnull().equals(stored.isnull()), stored.name


def assert_same_in_the_mean(fresh, stored):
    """The stored replicates were drawn with a small bias, since corrected, so a seed now gives slightly other paths."""
    if "replicate" not in stored.dims:  # a share of the 64 replicates
        assert_allclose(fresh, stored, atol=2 / 64, err_msg=stored.name)
        return
    difference = (fresh - stored).fillna(0)
    standard_error = difference.std("replicate") / difference.sizes["replicate"] ** 0.5
    assert (abs(difference.mean("replicate")) <= 4 * standard_error + 1e-9).all(), stored.name


@pytest.mark.slow
@pytest.mark.parametrize(("release", "command"), COMMANDS)
def test_a_released_command_still_gives_every_stored_variable(release, command, cli, tmp_path, monkeypatch):
    shutil.copytree(release, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    *arguments, output = command.split()
    assert cli(*arguments, "fresh.nc").code == 0
    stored = xr.load_dataset(output)
    fresh = xr.load_dataset("fresh.nc")
    assert set(stored.attrs) <= set(fresh.attrs)
    was_biased = release == RELEASE_2 and output in ("stochastic.nc", "fit.nc", "outlook.nc")
    for name, variable in stored.variables.items():
        assert fresh[name].dims == variable.dims, name
        assert fresh[name].attrs.get("units") == variable.attrs.get("units"), name
        if (
            was_biased
            and "replicate" in stored.dims
            and name in stored.data_vars
            and not name.endswith("_deterministic")
        ):
            assert_same_in_the_mean(fresh[name], stored[name])
        elif was_biased and "draw" in variable.dims and name != "draw":
            assert_same_distribution(fresh[name], stored[name])
        elif was_biased and name.startswith(QUANTILES_OF_DRAWS):
            band = next(band for band in QUANTILES_OF_DRAWS if name.startswith(band))
            # Growth compounds, so the sampling error of a quantile is even only on a scale like the logarithm's.
            width = np.arcsinh(stored[f"{band}_upper"]) - np.arcsinh(stored[f"{band}_lower"])
            assert not (abs(np.arcsinh(fresh[name]) - np.arcsinh(stored[name])) > width / 3 + 1e-6).any(), name
        elif variable.dtype.kind == "f":
            assert_allclose(fresh[name], variable, rtol=1e-4, atol=1e-6, err_msg=name)
        else:
            assert (fresh[name].values == variable.values).all(), name


def test_a_checkpoint_of_sampled_runs_still_opens(tmp_path):
    shutil.copytree(RELEASE_2 / "unfinished.nc.parts", tmp_path / "unfinished.nc.parts")
    with pytest.warns(dengue_jax.DengueWarning, match="256 of 600 runs are done"):
        partial = dengue_jax.peek(tmp_path / "unfinished.nc", tmp_path / "partial.nc")
    finished = xr.load_dataset(RELEASE_2 / "finished.nc")
    assert (partial.peak[:256] == finished.peak[:256]).all()
    assert partial.peak[256:].isnull().all()


@pytest.fixture
def unfinished(tmp_path):
    """The study of the stored checkpoint, in a folder with a copy of that."""
    shutil.copytree(RELEASE_2 / "unfinished.nc.parts", tmp_path / "unfinished.nc.parts")
    return Path(shutil.copy(RELEASE_2 / "unfinished.toml", tmp_path))


def test_a_stored_checkpoint_is_resumed(unfinished):
    with pytest.warns(dengue_jax.DengueWarning) as caught:
        result = dengue_jax.sweep(unfinished, unfinished.with_suffix(".nc"))
    assert "Its 256 saved runs are kept" in str(caught[0].message)
    finished = xr.load_dataset(RELEASE_2 / "finished.nc")
    xr.testing.assert_equal(result.peak[:256], finished.peak[:256])
    xr.testing.assert_allclose(result[list(finished)], finished, rtol=1e-5)
    assert not unfinished.with_suffix(".nc.parts").exists()


def test_a_stored_checkpoint_of_another_study_is_not_resumed(unfinished):
    unfinished.write_text(unfinished.read_text().replace("0.3", "0.300000001"))
    with pytest.warns(dengue_jax.DengueWarning, match="starts afresh"):
        dengue_jax.sweep(unfinished, unfinished.with_suffix(".nc"))


def test_a_stored_checkpoint_of_other_draws_is_not_resumed(unfinished):
    (frame,) = unfinished.parent.glob("*/*/frame.nc")
    with netCDF4.Dataset(frame, "a") as file:
        file["eta"][599] = 0.2
    with pytest.warns(dengue_jax.DengueWarning, match="starts afresh"):
        dengue_jax.sweep(unfinished, unfinished.with_suffix(".nc"))
