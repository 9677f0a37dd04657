"""Files of every format version keep opening, and files of any other kind are refused."""

import shutil

import netCDF4
import pytest
import xarray as xr
from support import ROOT, K

import pbhinfer as pbh

FORMATS = ROOT / "tests" / "formats"


def test_emulator_of_format_1_opens_and_predicts():
    emulator, spectrum = pbh.Emulator.load(FORMATS / "v1.nc"), pbh.LogNormal(0.0224, 0.4, K)
    for model in (emulator, emulator.solver):
        result = model.solve(spectrum)
        assert result.log10_f_tot == pytest.approx(-0.2749, abs=0.003)
        assert result.mass_function(0.872 * result.horizon_mass) == pytest.approx(10**-0.238, rel=0.02)


def test_training_set_of_format_1_opens():
    data = pbh.TrainingSet.load(FORMATS / "v1.training.nc").at([K / 10, K])
    assert data.sizes["shape"] == 24
    assert data.log10_f_tot.diff("k_star").values == pytest.approx(1)


def test_posterior_of_format_1_opens(tmp_path):
    posterior = pbh.Posterior.load(FORMATS / "v1.posterior.nc")
    assert posterior.summary()["log10_f_tot"]["median"] == pytest.approx(-3, abs=0.02)
    posterior.save(tmp_path / "again.nc")
    assert repr(pbh.Posterior.load(tmp_path / "again.nc")) == repr(posterior)


def test_truncated_foreign_and_newer_files_are_refused(tmp_path):
    whole = (FORMATS / "v1.nc").read_bytes()
    (tmp_path / "short.nc").write_bytes(whole[: len(whole) // 2])
    (tmp_path / "text.nc").write_text("hello")
    xr.Dataset({"a": ("x", [1.0])}).to_netcdf(tmp_path / "foreign.nc")
    xr.load_dataset(FORMATS / "v1.nc").drop_vars("abundance").to_netcdf(tmp_path / "partial.nc")
    with netCDF4.Dataset(shutil.copy(FORMATS / "v1.nc", tmp_path / "newer.nc"), "a") as file:
        file.format_version = 2
    expected = {
        tmp_path / "short.nc": "cut short",
        tmp_path / "text.nc": "not netCDF",
        tmp_path / "foreign.nc": "did not write it",
        tmp_path / "partial.nc": "not a complete",
        tmp_path / "newer.nc": "Upgrade",
        tmp_path / "none.nc": "no such file",
        FORMATS / "v1.training.nc": "holds a pbhinfer training set",
    }
    for path, words in expected.items():
        with pytest.raises(pbh.InputError, match=words):
            pbh.Emulator.load(path)


def test_files_of_format_3_open():
    emulator, point = pbh.Emulator.load(FORMATS / "v3.nc"), {"amplitude": 0.05, "k_star": 1e17}
    found, exact = emulator.predict(**point), emulator.solver.predict(**point, delta=0.4)
    assert found.log10_f_tot == pytest.approx(exact.log10_f_tot, abs=0.003)
    assert found.mass_function(2 * exact.peak_mass) == pytest.approx(
        exact.mass_function(2 * exact.peak_mass), rel=0.05
    )
    posterior = pbh.Posterior.load(FORMATS / "v3.posterior.nc")
    assert 0.1 < posterior.firas_excluded_share < 0.9 and pbh.plot_corner(posterior).axes
