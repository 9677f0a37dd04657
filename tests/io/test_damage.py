"""A stored file gives what was written, or a clear error."""

import shutil

import netCDF4
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, K, same_emulated

import pbhinfer as pbh
from pbhinfer.io.checksums import SEAL

FORMATS = ROOT / "tests/formats"
KINDS = {
    "v2.nc": lambda path: pbh.Emulator.load(path).predict(amplitude=0.02, fall=1.2, k_star=K).log10_f_tot,
    "v2.training.nc": lambda path: pbh.TrainingSet.load(path).at([K]).log10_f_tot.values.sum(),
    "v2.posterior.nc": lambda path: repr(pbh.Posterior.load(path)),
}


def test_files_of_format_2_open():
    exact = pbh.PeaksTheory().solve(pbh.BrokenPowerLaw(0.02, 4, 1.2, K)).log10_f_tot
    assert KINDS["v2.nc"](FORMATS / "v2.nc") == pytest.approx(exact, abs=0.003)
    assert pbh.TrainingSet.load(FORMATS / "v2.training.nc").dataset.fall.dims == ("shape",)
    summary = pbh.Posterior.load(FORMATS / "v2.posterior.nc").summary()
    assert summary["log10_f_tot"]["median"] == pytest.approx(-3, abs=0.02)


@settings(max_examples=200)
@given(
    name=st.sampled_from(list(KINDS)),
    where=st.floats(0, 1, exclude_max=True) | st.floats(0.9995, 1, exclude_max=True),
    how=st.sampled_from(["flip", "flip", "zeros", "cut", "append"]),
    bit=st.integers(0, 7),
)
def test_damaged_file_gives_the_clean_values_or_an_error(tmp_path_factory, name, where, how, bit):
    content = bytearray((FORMATS / name).read_bytes())
    at = int(where * len(content))
    if how == "flip":
        content[at] ^= 1 << bit
    elif how == "zeros":
        content[at : at + 512] = bytes(len(content[at : at + 512]))
    else:
        content = content[:at] if how == "cut" else content + bytes(bit + 1)
    (path := tmp_path_factory.mktemp("damage") / name).write_bytes(content)
    try:
        found = KINDS[name](path)
    except pbh.InputError as error:
        assert name in str(error)
    else:
        clean = KINDS[name](FORMATS / name)
        assert found == (clean if isinstance(clean, str) else same_emulated(clean))


@pytest.mark.parametrize("edit", ["amplitude", "shapes", "ceiling", "settings", "format_version"])
def test_checksum_covers_coordinates_and_attributes_even_without_the_seal(tmp_path, edit):
    (path := tmp_path / "edited.nc").write_bytes((FORMATS / "v2.nc").read_bytes()[:-SEAL])
    assert KINDS["v2.nc"](path) == same_emulated(KINDS["v2.nc"](FORMATS / "v2.nc"))
    with netCDF4.Dataset(path, "a") as file:
        if edit in file.variables:
            file[edit][1] = np.nextafter(file[edit][1], 9)
        else:
            value = file.getncattr(edit)
            file.setncattr(edit, value.replace("0.36", "0.37") if edit == "settings" else value - 1)
    with pytest.raises(pbh.InputError, match="checksum is wrong"):
        pbh.Emulator.load(path)


@pytest.mark.parametrize(
    "edit",
    [
        lambda data: data.assign_coords(
            amplitude=data.amplitude * (1 + 1e-6 * (np.arange(data.amplitude.size) == 1))
        ),
        lambda data: data.assign_coords(delta=data.delta * 2),
        lambda data: data.assign_attrs(settings=data.settings.replace("omega_dm_h2", "omega_dl_h2")),
        lambda data: data.assign_attrs(nugget="small"),
    ],
)
def test_format_1_is_checked_against_itself(tmp_path, edit):
    edit(xr.load_dataset(FORMATS / "v1.nc")).to_netcdf(tmp_path / "edited.nc")
    with pytest.raises(pbh.InputError, match="not a complete"):
        pbh.Emulator.load(tmp_path / "edited.nc")


def test_format_1_saves_as_the_latest_and_a_later_format_is_refused(tmp_path):
    old, point = pbh.Emulator.load(FORMATS / "v1.nc"), {"amplitude": 0.0224, "delta": 0.4, "k_star": K}
    old.save(tmp_path / "new.nc")
    assert pbh.Emulator.load(tmp_path / "new.nc").predict(**point).f_tot == same_emulated(
        old.predict(**point).f_tot
    )
    with netCDF4.Dataset(shutil.copy(FORMATS / "v1.nc", tmp_path / "later.nc"), "a") as file:
        file.format_version = 99
    with pytest.raises(pbh.InputError, match="newer than pbhinfer"):
        pbh.Emulator.load(tmp_path / "later.nc")
