"""Single numbers that each table has, such as its outputs, interpolated by a process of their own."""

import json
from collections.abc import Mapping
from typing import Self

import numpy as np
import xarray as xr

from pbhinfer.base.numerics import TINY, BoolArray, FloatArray
from pbhinfer.base.parallel import one_thread
from pbhinfer.base.records import Settings
from pbhinfer.emulator.process import Kernel
from pbhinfer.spectra.cmb import CMB_ERRORS
from pbhinfer.tabulation.domain import Domain
from pbhinfer.tabulation.kriging import TrendedProcess
from pbhinfer.training.kernel_fit import first_kernel, fit_kernel

WIDE = 10.0  # a positive number is interpolated in its logarithm if it spans more than this factor


class _Curved(TrendedProcess):
    """A process whose trend is quadratic, if there are enough points for that.

    A process is right only to about 1e-6 of what its trend leaves, and a thin ridge needs all of that.
    """

    def __init__(self, kernel: Kernel, shapes: FloatArray) -> None:
        size = shapes.shape[1]
        has_enough = min(np.unique(column).size for column in shapes.T) > 3 * (size + 1) * (size + 2) / 2
        self._pairs = np.triu_indices(size if has_enough else 0)
        super().__init__(kernel, shapes)

    def _trend(self, shapes: FloatArray) -> FloatArray:
        linear = super()._trend(shapes)
        return np.hstack([linear, linear[:, 1 + self._pairs[0]] * linear[:, 1 + self._pairs[1]]])


class Scalars:
    """Named numbers over some points, which are given as (point, parameter)."""

    def __init__(self, kernel: Kernel, points: FloatArray, values: Mapping[str, FloatArray]) -> None:
        self.names = list(values)
        self.points = points
        self._values = np.column_stack(list(values.values()))
        self._is_wide = _is_wide(self._values)
        self._process = _Curved(kernel, points)
        self._coefficients = self._process.coefficients(_learned(self._values))

    @classmethod
    def fit(
        cls,
        domain: Domain,
        values: Mapping[str, FloatArray],
        importance: FloatArray | None = None,
    ) -> Self:
        """Choose the kernel that best predicts the values at the domain's points, when each is left out.

        Args:
            importance: What an error at each point costs. By default it is measured against each spread.
        """
        learned = _learned(np.column_stack(list(values.values())))
        spread = learned.std(axis=0) + 1e-6 * np.abs(learned).max(axis=0) + TINY
        spread += [CMB_ERRORS.get(name, 0) / 10 for name in values]  # a running of 0 is only rounding
        cost = np.ones(learned.shape) / spread if importance is None else importance[:, None]
        start = first_kernel(domain.ends, domain.scales)
        with one_thread():
            kernel = fit_kernel(domain.points, domain.ends, start, learned, cost, _Curved, {1, 2, 3, 4})
            return cls(kernel, domain.points, values)

    def __call__(self, points: FloatArray) -> dict[str, FloatArray]:
        blocks = np.array_split(points, 1 + len(points) // 512)
        found = np.vstack([self._process.features(block) @ self._coefficients for block in blocks])
        found[:, self._is_wide] = np.exp(found[:, self._is_wide])
        return dict(zip(self.names, found.T, strict=True))

    def left_out(self) -> dict[str, FloatArray]:
        """Return the error of each number at each point, when that point is left out."""
        miss = self._process.left_out(_learned(self._values)) * np.where(self._is_wide, self._values, 1)
        return dict(zip(self.names, miss.T, strict=True))

    def dataset(self, prefix: str) -> xr.Dataset:
        """Return all that `stored` needs, with every name after a prefix."""
        kernel = self._process.kernel
        variables = {
            "point": ((f"{prefix}_call", "parameter"), self.points),
            "value": ((f"{prefix}_call", f"{prefix}_name"), self._values),
            "linear_scale": ("parameter", kernel.linear_scales),
            "length": ("parameter", kernel.lengths),
        }
        with_units = {f"{prefix}_{name}": (*variable, {"units": "1"}) for name, variable in variables.items()}
        return xr.Dataset(with_units)

    def record(self) -> Settings:
        kernel = self._process.kernel
        return {"names": self.names, "nugget": kernel.nugget, "order": kernel.order}

    @classmethod
    def stored(cls, data: xr.Dataset, prefix: str) -> Self | None:
        """Return those that a family's file holds under a prefix, if it holds any."""
        if not (record := json.loads(data.attrs["settings"]).get(prefix)):
            return None
        points, values, scales, lengths = (
            data[f"{prefix}_{name}"].values for name in ("point", "value", "linear_scale", "length")
        )
        kernel = Kernel(scales, lengths, record["nugget"], record["order"])
        return cls(kernel, points, dict(zip(record["names"], values.T, strict=True)))


def _is_wide(values: FloatArray) -> BoolArray:
    least = values.min(axis=0)
    return (least > 0) & (values.max(axis=0) > WIDE * least)


def _learned(values: FloatArray) -> FloatArray:
    return np.log(values, out=values.copy(), where=_is_wide(values))
