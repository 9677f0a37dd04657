"""The processes that give a spectrum and its outputs between the points of some tables."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pbhinfer.base.errors import InputError, silenced
from pbhinfer.base.numerics import BoolArray, FloatArray
from pbhinfer.base.records import Settings
from pbhinfer.emulator.process import Kernel
from pbhinfer.io import netcdf
from pbhinfer.spectra.cmb import CMB_K, cmb_values
from pbhinfer.spectra.spectrum import AMPLITUDE_RANGE
from pbhinfer.spectra.tabulated import Tabulated
from pbhinfer.tabulation.alignment import Rows, fallen, restored
from pbhinfer.tabulation.domain import Domain
from pbhinfer.tabulation.fitting import Fit
from pbhinfer.tabulation.kriging import TrendedProcess
from pbhinfer.tabulation.ridge import Zoned
from pbhinfer.tabulation.scalars import Scalars

OVERSHOOT = 0.5  # in ln P: the most by which a shape may exceed those of all the tables around it
SUSPECT = 3.0  # a spectrum with a larger mean height may have a peak that no solver takes


@dataclass(frozen=True)
class Interpolated:
    ln_k: FloatArray
    ln_power: FloatArray
    ends: tuple[float, float]
    centres = rows = np.zeros(0)

    def __call__(self, k: ArrayLike) -> FloatArray:
        k = np.asarray(k, dtype=float)
        inside = (k >= self.ends[0] * (1 - 1e-13)) & (k <= self.ends[1] * (1 + 1e-13))
        return np.exp(np.interp(np.log(k), self.ln_k, self.ln_power)) * inside

    def ln_pivot(self, highest: float) -> float:
        return highest

    def tabulated(self) -> Tabulated:
        low, high = np.log(self.ends)
        inner = self.ln_k[(self.ln_k > low + 1e-6) & (self.ln_k < high - 1e-6)]
        k = np.concatenate([self.ends[:1], np.exp(inner), self.ends[1:]])
        return Tabulated._as_it_stands(k, self(k))


class Interpolant:
    """What a family's file holds. For a tuned family, its points have a level for the tuned parameter.

    Attributes:
        outputs: The CMB's numbers and the user's own, if the tables have any.
    """

    def __init__(self, data: xr.Dataset) -> None:
        self._record = json.loads(data.attrs["settings"])
        parts = (
            data["linear_scale"].values,
            data["length"].values,
            self._record["nugget"],
            self._record["order"],
        )
        self._processes = [
            TrendedProcess(Kernel(*one), data["point"].values) for one in zip(*parts, strict=True)
        ]
        self._coefficients = [process.coefficients(data["weight"].values) for process in self._processes]
        self._knots = data["knot"].values
        self._basis = data["basis"].values
        self._roughness = data["roughness"].values
        self._highest = np.max(data["weight"].values @ self._basis, axis=0)
        self._ends = Scalars.stored(data, "end")
        self.outputs = Zoned.stored(data, "output")

    def _values(self, points: FloatArray, columns: slice) -> FloatArray:
        """Return some columns of `Aligned.values` for each point."""
        pairs = zip(self._processes, self._coefficients, strict=True)
        smooth, rough = (one.features(points) @ weights @ self._basis[:, columns] for one, weights in pairs)
        return smooth + self._roughness[columns] * (rough - smooth)

    def curve(self, point: FloatArray, height: float | None = None) -> Interpolated:
        """Return the spectrum at one point. Its mean height is interpolated too, unless it is given."""
        row = self._values(point[None], slice(None))[0]
        if height is not None:
            row[1] = np.log(height)
        if self._record[
            "scattered"
        ]:  # in a wide gap, a kink that moves through a tail can raise a false bump
            row[2:] = np.minimum(row[2:], self._highest[2:] + OVERSHOOT)
        ln_k, ln_power = restored(self._knots, row)
        low, high = np.add(self._record["ends"], row[0] if self._record.get("ends_move") else 0.0)
        if self._ends:
            low, high = self._own_ends(point, ln_k, ln_power).clip(low, high)
        return Interpolated(ln_k, ln_power, (np.exp(low), np.exp(high)))

    def _own_ends(self, point: FloatArray, ln_k: FloatArray, ln_power: FloatArray) -> FloatArray:
        """Return the ln k at which a spectrum ends. Where its tables have fallen, it does not end sooner."""
        assert self._ends
        ends = np.ravel([*self._ends(point[None]).values()]) + self._record["ends"]
        power = np.exp(np.minimum(ln_power, 100))
        high = ln_k[power >= min(fallen(power), power.max())]
        reaching = np.array([min(ends[0], high[0]), max(ends[1], high[-1])])
        return np.where(self._record["fallen"], reaching, ends)

    def is_huge(self, points: FloatArray) -> BoolArray:
        """Return whether P is so large at each point that it is no curvature perturbation."""
        blocks = np.array_split(points, 1 + len(points) // 512)
        ln_height = np.concatenate([self._values(block, slice(1, 2))[:, 0] for block in blocks])
        ceiling = np.log(0.99 * AMPLITUDE_RANGE[1])
        huge = ln_height > ceiling
        for row in np.flatnonzero(~huge & (ln_height > np.log(SUSPECT))):
            huge[row] = self.curve(points[row]).ln_power.max() > ceiling
        return huge


def dataset_of(
    fit: Fit, domain: Domain, record: Settings, scalars: Mapping[str, Scalars | None]
) -> xr.Dataset:
    """Return what a family's file holds.

    Args:
        domain: The user's box, and the points at which their function failed.
        scalars: By their prefix in the file.
    """
    weight, basis = fit.table.compressed()
    variables = {
        "box": (("end", "parameter"), domain.ends),
        "even_scale": ("parameter", domain.scales),
        "point": (("table", "parameter"), domain.points),
        "failed_point": (("failure", "parameter"), domain.failed),
        "linear_scale": (("process", "parameter"), [kernel.linear_scales for kernel in fit.kernels]),
        "length": (("process", "parameter"), [kernel.lengths for kernel in fit.kernels]),
        "roughness": ("value", fit.roughness),
        "knot": ("node", fit.table.knots),
        "weight": (("table", "term"), weight),
        "basis": (("term", "value"), basis),
    }
    data = xr.Dataset({name: (*variable, {"units": "1"}) for name, variable in variables.items()})
    record = record | {"scattered": domain.scattered}
    record |= {name: [getattr(kernel, name) for kernel in fit.kernels] for name in ("nugget", "order")}
    for prefix, one in scalars.items():
        if one:
            data.update(one.dataset(prefix))
            record[prefix] = one.record()
    return data.assign_attrs(settings=netcdf.to_json(record))


def fitted_ends(domain: Domain, spectra: Sequence[Rows]) -> tuple[Settings, Scalars | None]:
    """Return the widest range of ln k of any table, and each table's own against it if they differ."""
    ends = np.log([rows.k[[0, -1]] for rows in spectra])
    if np.ptp(ends, axis=0).max() < 1e-3:
        return {"ends": [ends[:, 0].max(), ends[:, 1].min()]}, None
    widest = np.array([ends[:, 0].min(), ends[:, 1].max()])
    have_fallen = np.all([rows.power[[0, -1]] < fallen(rows.power) for rows in spectra], axis=0)
    own = dict(zip(("low", "high"), (ends - widest).T, strict=True))
    return {"ends": widest, "fallen": have_fallen}, Scalars.fit(domain, own)


def shared_outputs(spectra: Sequence[Rows], own: Sequence[Mapping[str, float]]) -> dict[str, FloatArray]:
    """Return the user's outputs for each table, and the CMB's numbers if every table has them."""
    with silenced():
        rows = [
            {**cmb_values(Tabulated(*one)(CMB_K)), **more} for one, more in zip(spectra, own, strict=True)
        ]
    names = [name for name in rows[0] if all(name in row for row in rows)]
    if missing := {name for more in own for name in more} - set(names):
        raise InputError(
            f"Only some calls of the function return the output {min(missing)}. Return it always."
        )
    return {name: np.array([row[name] for row in rows]) for name in names}
