"""The non-Gaussian waves of a batch of points. For R = g + F g^2 + G g^3, and g of the variance sigma^2,

    Omega = (1 + 12 G sigma^2) gaussian + F^2 third + F^4 fourth

`third` and `fourth` are the terms in A^3 and A^4 of non_gaussian.py. They come from the shipped tables, or
else from the shape. Where each point has a shape of its own, they get fewer random points.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pbhinfer.base.errors import InputError
from pbhinfer.base.numerics import BoolArray, FloatArray
from pbhinfer.cosmology.physics import MAP_LIMITS
from pbhinfer.observations.sampled_spectra import STEP, sampled
from pbhinfer.observations.terms import Points
from pbhinfer.observations.waves.gaussian import radiation_era
from pbhinfer.observations.waves.non_gaussian import Power, power_of, six_terms
from pbhinfer.observations.waves.of_shape import bounded_spline, waves_of
from pbhinfer.observations.waves.shipped_tables import LAYOUTS
from pbhinfer.spectra.families.family import BuiltIn, Family, Values
from pbhinfer.spectra.families.parameter import SCALINGS
from pbhinfer.spectra.families.probing import curve_hash
from pbhinfer.spectra.spectrum import FUNCTION_RANGE, Spectrum

ROUGH_POINTS, ROUGH_STEP, SOFTENING = 1024, 0.3, 0.02
BLURS = ((0.8, 0.03), (0.18, 0.3), (0.02, 1.0))  # of a guide: each one's share, and its width in e-folds
# The least 1 + 12 G sigma^2. No cubic term lowers the variance of R by more than a factor of 0.4.
LEAST_GAIN = 0.4**2
_LN_K = np.arange(np.log(FUNCTION_RANGE[0]), np.log(FUNCTION_RANGE[1]), STEP)
_FIXED: dict[object, Spectrum] = {}  # the latest spectrum of a family that has no amplitude or k_star


class Couplings(NamedTuple):
    """For each point, F and G, and whether the map ends with them, so that `fourth` is all of its order."""

    quadratic: FloatArray
    cubic: FloatArray
    polynomial: BoolArray

    @classmethod
    def of(cls, points: Points) -> "Couplings":
        own = MAP_LIMITS.keys() & points.parameters.keys() - points.family.parameters.keys()
        f_nl, g_nl, c = (
            points[name] if name in own else np.full(len(points), getattr(points.physics, name))
            for name in MAP_LIMITS
        )
        if local_map := points.physics.local_map:
            _, second, third = local_map.derivatives(np.zeros(len(points)), 3)
            return cls(second / 2, third / 6, np.zeros(len(points), dtype=bool))
        return cls(3 / 5 * f_nl + c / 2, 9 / 25 * g_nl + c**2 / 3, c == 0)

    @property
    def any(self) -> bool:
        return bool(self.quadratic.any() or self.cubic.any())


def _tabled(points: Points) -> BoolArray:
    if not isinstance(points.family, BuiltIn):
        return np.zeros(len(points), dtype=bool)
    return LAYOUTS[points.family.name].covers(points.with_defaults())


def _lasting(family: Family, values: Values) -> Spectrum | None:
    """The spectrum, if another amplitude and k_star give the same shape, whose waves are worth keeping."""
    if family.scales:
        return family.spectrum(values)
    if not (moved := {name: values[name] * 0.999 for name in SCALINGS if name in values}):
        if (key := (*values.items(), curve_hash(family.curve(values)))) not in _FIXED:
            _FIXED.clear()
            _FIXED[key] = family.spectrum(values)
        return _FIXED[key]
    with suppress(InputError):
        if (spectrum := family.for_solver(values)).shape == family.for_solver({**values, **moved}).shape:
            return spectrum
    return None


def _powers(points: Points) -> list[Power]:
    ln_k, found = _LN_K, []
    edges = np.append(ln_k, ln_k[-1] + STEP) - STEP / 2
    for block in sampled(points, ln_k, np.ones(ln_k.size)):
        for row, power in enumerate(block.power):
            if row in block.too_fine or isinstance(points.family, BuiltIn):
                spectrum = points.family.spectrum(block.values[row])
                own, cells, _ = power_of(spectrum.shape)
                found.append(Power(own + np.log(spectrum.k_star), cells * spectrum.amplitude))
            else:
                low, high = np.nonzero(power >= 1e-9 * power.max())[0][[0, -1]]
                found.append(Power(edges[low : high + 2], STEP * power[low : high + 1]))
    return found


def guide_of(point: Points) -> Power:
    """A blurred copy of one spectrum. Spectra that all draw their random points from it have waves that
    are smooth in their parameters, as a forecast needs."""
    from scipy.ndimage import gaussian_filter1d

    power = _powers(point)[0]
    edges = (
        STEP * np.arange(power.edges[0] // STEP - 200, power.edges[-1] // STEP + 200)
        + _LN_K[0] % STEP
        - STEP / 2
    )
    cells = _in_cells(power, edges)
    return Power(
        edges, np.sum([share * gaussian_filter1d(cells, width / STEP) for share, width in BLURS], axis=0)
    )


def _in_cells(power: Power, edges: FloatArray) -> FloatArray:
    return np.diff(np.interp(edges, power.edges, np.append(0, np.cumsum(power.cells))))


def _roughly(power: Power, ln_k: FloatArray) -> FloatArray:
    nodes = ROUGH_STEP * np.arange(ln_k.min() // ROUGH_STEP - 1, ln_k.max() // ROUGH_STEP + 3)
    found = six_terms(power, nodes, ROUGH_POINTS, SOFTENING).reshape(2, 3, -1).sum(axis=1)
    return np.exp(bounded_spline(nodes, np.log(np.maximum(found, 1e-300)))(ln_k))


def _orders(
    points: Points, k: FloatArray, gaussian: FloatArray, direct: bool
) -> tuple[FloatArray, FloatArray]:
    """`third` and `fourth` as (order, point, wave), and each point's variance."""
    found, variance, family = np.zeros((2, *gaussian.shape)), np.zeros(len(points)), points.family
    if (tabled := _tabled(points) & (not direct)).any():
        layout, columns = (
            LAYOUTS[family.name],
            {n: v[tabled, None] for n, v in points.with_defaults().items()},
        )
        terms, area = layout(np.log(k / columns["k_star"]), columns)
        amplitude = columns["amplitude"]
        third = amplitude * gaussian[tabled] if layout.relative else amplitude**3
        found[:, tabled], variance[tabled] = (
            (terms[0] * third, terms[1] * third * amplitude),
            area * amplitude[:, 0],
        )
    rough = []
    for row in np.nonzero(~tabled)[0].tolist():
        values = next(family.each(points.take([row]).parameters))
        if not (points.one_shape and (spectrum := _lasting(family, values))):
            rough.append(row)
            continue
        waves, x, height = waves_of(spectrum.shape), np.log(k / spectrum.k_star), spectrum.amplitude
        variance[row] = height * waves.variance
        if k.size:
            found[:, row] = (waves.higher_directly if direct else waves.higher)(x) * height ** np.array(
                [[3], [4]]
            )
    for row, power in zip(rough, _powers(points.take(rough)) if rough else [], strict=True):
        variance[row] = power.cells.sum()
        if guide := points._guide:
            power = Power(guide.edges, _in_cells(power, guide.edges), guide.cells)
        if k.size:
            found[:, row] = _roughly(power, np.log(k))
    return found, variance


def _variance(points: Points) -> FloatArray:
    return _orders(points, np.zeros(0), np.zeros((len(points), 0)), False)[1]


def with_higher_orders(
    points: Points, k: FloatArray, gaussian: FloatArray, direct: bool = False
) -> FloatArray:
    """Omega in the radiation era as (point, wavenumber), given that of the Gaussian field."""
    if not (couplings := Couplings.of(points)).any:
        return gaussian
    if not couplings.quadratic.any():
        return gaussian * np.maximum(1 + 12 * couplings.cubic * _variance(points), LEAST_GAIN)[:, None]
    (third, fourth), variance = _orders(points, k, gaussian, direct)
    f2, linear = (
        couplings.quadratic[:, None] ** 2,
        np.maximum(1 + 12 * couplings.cubic * variance, LEAST_GAIN),
    )
    return linear[:, None] * gaussian + f2 * (third + f2 * couplings.polynomial[:, None] * fourth)


def is_costly(points: Points) -> bool:
    """Whether the waves of such points take milliseconds each."""
    return bool(Couplings.of(points).quadratic.any() and not (points.one_shape or _tabled(points).all()))


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.02 else f"{100 * share:.1g}%"


def wave_cautions(points: Points) -> list[str]:
    """What the waves of these points leave out, as numbers."""
    if points.family.empty or not (couplings := Couplings.of(points)).any:
        return []
    notes = []
    if couplings.cubic.any() or not couplings.polynomial.all():
        variance = _variance(points)
        cubic, quadratic = 12 * np.abs(couplings.cubic) * variance, 4 * couplings.quadratic**2 * variance
        # Each order is about that share of the one before it.
        left_out = (cubic + quadratic) ** 2 - couplings.polynomial * quadratic**2
        share = float(np.median(left_out))
        notes.append(
            "With this map, the induced waves are computed to the order A^3. The next order is left out, and "
            f"is about {_percent(share)} of the Gaussian waves near their peak"
            + (", so they cannot be relied on." if share > 0.3 else ".")
        )
    if couplings.quadratic.any() and (error := _rough_error(points, couplings)):
        notes.append(
            "Each spectrum has a shape of its own, so the non-Gaussian part of its induced waves is computed "
            f"only roughly. For one such spectrum, that puts the waves off by up to {_percent(error)}."
        )
    return notes


def _rough_error(points: Points, couplings: Couplings) -> float:
    """About the peak of the first spectrum that takes the rough route, or 0 if none does."""
    if not (rows := np.nonzero(~_tabled(points) & (couplings.quadratic != 0))[0]).size:
        return 0.0
    point, f2 = points.take(rows[:1]), couplings.quadratic[rows[0]] ** 2
    values = next(points.family.each(point.parameters))
    if points.one_shape and _lasting(points.family, values):
        return 0.0
    spectrum, x = points.family.spectrum(values), np.linspace(-2, 1, 7)
    scale = spectrum.amplitude ** np.array([[3], [4]])
    full = waves_of(spectrum.shape).higher_directly(x) * scale
    rough = _roughly(_powers(point)[0], x + np.log(spectrum.k_star))
    weights = np.array([f2, f2**2 * couplings.polynomial[rows[0]]])
    total = spectrum.amplitude**2 * radiation_era(spectrum.shape, x) + weights @ full
    return float(np.max(np.abs(weights @ (rough - full)) / np.maximum(total, 0.01 * total.max())))
