"""What a family's values show: whether it only rescales, whether it jumps, and whether it has changed."""

from collections.abc import Iterator, Mapping
from functools import cache
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from pbhinfer.base.errors import InputError
from pbhinfer.base.numerics import FloatArray, array_hash
from pbhinfer.cosmology.units import K_REFERENCE
from pbhinfer.io.fingerprint import Fingerprint
from pbhinfer.spectra.families.family import Curve, Family, Values
from pbhinfer.spectra.families.parameter import Range, coordinate
from pbhinfer.spectra.shapes import jumps_of
from pbhinfer.spectra.spectrum import FUNCTION_RANGE

REFERENCE = {"amplitude": 0.02, "k_star": K_REFERENCE}
GRID = np.exp(np.arange(-23.0071, 92, 1 / 40))  # every k, and off any round number, where a step might sit
NEAR = 8.0  # e-folds; power further than this from the peak's top tenth does not touch its PBHs,
FAR, VISIBLE = 0.01, 3e-4  # unless it reaches this share of the peak, or this height, and so may form its own
SAME_PBHS = 1e-6  # of the peak; spectra that differ by less agree to 1e-4 in log10 f_tot
SCALES = 2e-5  # of the peak: a floor of the CMB's height passes, and log10 f_tot moves by under 1e-3
FORMS_NOTHING = 1e-3  # a lower peak is judged as if it were this high


class FineSample(NamedTuple):
    """P as finely as a solver samples it, and the ln k at which it jumps."""

    power: FloatArray
    jumps: FloatArray

    @classmethod
    def of(cls, curve: Curve, gain: float = 1.0, shift: float = 1.0) -> "FineSample":
        """Sample a curve that is divided by `gain`, and moved back by the factor `shift` in k."""

        def moved(ln_k: FloatArray) -> FloatArray:
            return curve(shift * np.exp(ln_k).ravel()).reshape(ln_k.shape) / gain

        power = curve(shift * _fine_grid()[1]) / gain
        return cls(power, jumps_of(moved, _fine_grid()[0], power))

    def forms_the_pbhs_of(self, other: "FineSample") -> bool:
        same_jumps = self.jumps.size == other.jumps.size and np.allclose(self.jumps, other.jumps, 0, 1e-8)
        return same_jumps and _difference(_fine_grid()[1], self.power, other.power) < SAME_PBHS


@cache
def _fine_grid() -> tuple[FloatArray, FloatArray]:
    ln_k = np.arange(np.log(FUNCTION_RANGE[0]) + 3.7e-4, np.log(FUNCTION_RANGE[1]), 1e-3)
    return ln_k, np.exp(ln_k)


def rescaling_error(curve: Curve, base: Curve, gain: float, shift: float, least: float = 0.0) -> float:
    """How far P(k) is from gain * base(k / shift), wherever that could matter, over its peak or `least`."""
    k = np.concatenate([GRID, curve.centres, base.centres * shift])
    return _difference(k, curve(k), gain * base(k / shift), least)


def _difference(k: FloatArray, one: FloatArray, other: FloatArray, least: float = 0.0) -> float:
    larger = np.maximum(one, other)
    if not larger.any():
        return np.inf
    top = k[larger > 0.1 * larger.max()]
    peak = max(larger.max(), least)
    near = (k > top.min() / np.exp(NEAR)) & (k < top.max() * np.exp(NEAR))
    return float(np.abs(one - other)[near | (larger > min(FAR * peak, VISIBLE))].max() / peak)


def spread(family: Family, box: Mapping[str, Range], unit: FloatArray) -> Iterator[dict[str, float]]:
    """The family's values at points of the unit cube, which is mapped to the box."""
    linear_scales = np.array(
        [family.parameters[name].linear_scale_within(*ends) for name, ends in box.items()]
    )
    ends = np.array([*box.values()]).reshape(-1, 2).T
    low, high = coordinate(ends, linear_scales)
    for row in np.clip(linear_scales * np.sinh(low + (high - low) * unit), *ends).tolist():
        yield family.defaults | dict(zip(box, row, strict=True))


def probes(family: Family, box: Mapping[str, Range], count: int) -> Iterator[dict[str, float]]:
    """Fixed points that cover the box: its corners, and `count` more of an additive recurrence."""
    corners = np.array(list(product([0.0, 1.0], repeat=len(box))))[:: max(1, 2 ** len(box) // 16 - 1)]
    steps = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37][: len(box)])
    inner = (0.5 + np.arange(count if box else 0)[:, None] * steps) % 1
    return spread(family, box, np.vstack([corners, inner]))


def only_rescales(family: Family, name: str, box: Mapping[str, Range]) -> bool:
    """Whether `amplitude` is a factor of P, or `k_star` a factor of k, all over the box."""
    if family.scales:
        return True
    reference = float(np.clip(REFERENCE[name], *box[name]))
    for values in probes(family, box, 12):
        factor = values[name] / reference
        curve = family.curve(values)
        base = family.curve({**values, name: reference})
        gain, shift = (factor, 1.0) if name == "amplitude" else (1.0, factor)
        if rescaling_error(curve, base, gain, shift, FORMS_NOTHING) > SCALES:
            return False
    return True


def _values(curve: Curve) -> FloatArray:
    return curve(np.concatenate([GRID, curve.centres, curve.rows]))


def curve_hash(curve: Curve) -> str:
    return array_hash(_values(curve), curve.centres, curve.rows)


def fingerprint(family: Family, box: Mapping[str, Range]) -> tuple[str, Fingerprint]:
    """A hash of all that shows an edit on this machine, and the family's fingerprint over the box."""
    hashes = []

    def sums() -> Iterator[float]:
        for values in probes(family, box, 4 if family.scales else 48):
            curve = family.curve(values)
            power = _values(curve)
            hashes.append(array_hash(power, curve.centres, curve.rows))
            yield np.abs(power) @ (2 + np.sin(0.3 * np.arange(power.size)))

    found = Fingerprint.of(family.function, sums)
    return array_hash(np.frombuffer(repr([hashes, found.code, found.constants]).encode(), np.uint8)), found


def fine_sums(family: Family, box: Mapping[str, Range]) -> list[float]:
    """Sums that show an edit between the probes of `fingerprint`, such as a sharp edge that has moved."""
    sums = []
    for values in list(probes(family, box, 2))[-2:]:
        sample = FineSample.of(family.curve(values))
        weights = 2 + np.arange(sample.power.size) % 7
        sums.append(float(np.abs(sample.power) @ weights))
        sums.append(float(sample.jumps @ (1 + np.arange(sample.jumps.size))))
    return sums


def jumps(family: Family, box: Mapping[str, Range], name: str) -> Iterator[tuple[Values, Values]]:
    """Pairs of points, a hair apart in the parameter `name`, between which the spectrum jumps."""
    axis = list(box).index(name)

    def at(start: FloatArray, share: float) -> tuple[Values, FloatArray]:
        (values,) = spread(family, box, np.where(np.arange(len(box)) == axis, share, start)[None])
        power = family.curve(values)(GRID)
        return values, np.cumsum(power)  # which a moving edge changes only a little

    def distance(one: FloatArray, other: FloatArray) -> float:
        return float(np.abs(one - other).max() / max(one[-1], other[-1], 1e-300))

    alternate = np.arange(len(box)) % 2
    for start in (np.full(len(box), 0.5), 0.15 + 0.7 * alternate, 0.85 - 0.7 * alternate):
        shares = np.linspace(0, 1, 49)
        sums = [at(start, share)[1] for share in shares]
        steps = np.array([distance(*pair) for pair in pairwise(sums)])
        beside = np.minimum(np.append(steps[1], steps[:-1]), np.append(steps[1:], steps[-2]))
        gap = int((steps - beside).argmax())
        low, high = shares[gap : gap + 2]
        one, below = at(start, low)
        other, above = at(start, high)
        for _ in range(18):
            middle = (low + high) / 2
            values, between = at(start, middle)
            if distance(below, between) > distance(between, above):
                high = middle
                other = values
                above = between
            else:
                low = middle
                one = values
                below = between
        if distance(below, above) > 1e-3:
            yield one, other


def rescaling_range(family: Family, box: Mapping[str, Range], *candidates: Range) -> Range | None:
    """The first range over which `k_star` only rescales. A function need not be defined on all of them."""
    for candidate in candidates:
        try:
            if only_rescales(family, "k_star", {**box, "k_star": candidate}):
                return candidate
        except InputError:
            if candidate is candidates[-1]:
                raise
    return None
