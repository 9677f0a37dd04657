"""What a posterior keeps for its figures, so that they can be drawn again from its file alone."""

import json
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pbhinfer.abundance.result import mass_function
from pbhinfer.base.errors import silenced
from pbhinfer.base.numerics import FloatArray, IntArray, Record
from pbhinfer.models.protocol import Model
from pbhinfer.observations.limits.constraint import Constraint
from pbhinfer.observations.pulsar_timing import BINARY_PRIORS, PulsarTiming
from pbhinfer.observations.terms import Points
from pbhinfer.observations.waves.batch import omega_today
from pbhinfer.observations.waves.induced import wavenumbers
from pbhinfer.observations.waves.limit import GravitationalWaveLimit
from pbhinfer.sampler.posterior import Posterior
from pbhinfer.spectra.families.family import Family, RecordedFamily
from pbhinfer.spectra.families.probing import GRID

LEVELS = (0.025, 0.16, 0.5, 0.84, 0.975)
VISIBLE = -10.0  # log10 f_tot above which a draw's mass function counts
DRAWS, WAVE_DRAWS = 1500, 300
NODES = 240
CORE = 0.1  # of its own highest value: where a curve is above this, it "peaks"
FEWEST = 12  # curves that make a band


class Band(NamedTuple):
    """`LEVELS` of many curves at each x.

    Attributes:
        local: If the curves are scattered much more widely than each is broad, most are zero at any one x.
            Each x then counts only the curves that peak there.
        share: Of all the draws that the band is made from.
    """

    x: FloatArray
    levels: FloatArray
    local: bool = False
    share: float = 1.0


def _band(x: FloatArray, curves: FloatArray, share: float = 1.0, may_be_local: bool = True) -> Band:
    core = (curves > CORE * curves.max(axis=1, keepdims=True)) & (curves > 0)
    if not may_be_local or core.mean(axis=0).max() > 0.45:
        return Band(x, np.quantile(curves, LEVELS, axis=0), False, share)
    levels = np.full((len(LEVELS), x.size), np.nan)
    for node in np.nonzero(core.sum(axis=0) >= min(FEWEST, len(curves) / 30))[0]:
        levels[:, node] = np.quantile(curves[core[:, node], node], LEVELS)
    return Band(x, levels, True, share)


def _some(rows: FloatArray, count: int) -> FloatArray:
    return np.random.default_rng(0).permutation(rows)[:count]


def mass_band(posterior: Posterior, model: Model) -> Band:
    visible, peak = np.nonzero(posterior["log10_f_tot"] > VISIBLE)[0], posterior["peak_mass"]
    known = peak[visible] if visible.size else np.append(peak[peak > 0], 1.0)
    low, high = np.quantile(known, [0.001, 0.999])
    mass = np.geomspace(1e-3 * low, 1e2 * high, 2 * NODES)
    if not visible.size:
        return Band(mass, np.full((len(LEVELS), mass.size), np.nan), False, 0.0)
    draws = posterior.draws(_some(visible, min(3 * model.piece, DRAWS)))
    with silenced():
        result = model.predict(**{name: values for name, values in draws.items() if name in model.ranges})
    return _band(mass, mass_function(result, mass, 1e-6), visible.size / peak.size)


def spectrum_band(posterior: Posterior, family: Family) -> Band | None:
    """None for monochromatic spectra, which no grid sees."""
    count = DRAWS if family.scales else 400
    draws = posterior.draws(_some(np.arange(posterior.sample_stats["lp"].size), count))
    curves = [family.curve(values) for values in family.each(draws)]
    coarse = np.array([curve(GRID[::4]) for curve in curves[:60]])
    seen = GRID[::4][np.any((coarse > 1e-3 * coarse.max(axis=1, keepdims=True)) & (coarse > 1e-30), axis=0)]
    if not seen.size:
        return None
    k = np.geomspace(seen[0] / 2, seen[-1] * 2, NODES)
    return _band(k, np.array([curve(k) for curve in curves]))


def wave_band(posterior: Posterior, family: Family, terms: Iterable[Any]) -> tuple[Band, Band | None] | None:
    """Of the induced waves over the frequencies that the terms see, and of the binaries if there are any."""
    seeing = [term for term in terms if isinstance(term, PulsarTiming | GravitationalWaveLimit)]
    if not seeing:
        return None
    ends = np.concatenate([term.frequency_hz[[0, -1]] for term in seeing])
    frequency = np.geomspace(ends.min() / 2, ends.max() * 2, 48)
    draws = posterior.draws(_some(np.arange(posterior.sample_stats["lp"].size), WAVE_DRAWS))
    induced = omega_today(Points(draws, None, family), wavenumbers(frequency))
    waves = _band(frequency, induced, may_be_local=False)
    if not (arrays := [term for term in seeing if isinstance(term, PulsarTiming) and term.binaries]):
        return waves, None
    omega = arrays[0].binary_power(*(draws[name] for name in BINARY_PRIORS)) * arrays[0].omega_per_power
    return waves, _band(arrays[0].frequency_hz, omega, may_be_local=False)


class FigureData(NamedTuple):
    """
    Attributes:
        bands: By "mass", "spectrum", "waves" and "binaries", as far as the run has them.
        curves: Each limit as its kind ("mass" or "waves"), its name, x and y.
        violins: Each pulsar array as its name, frequencies, and h^2 Omega and its density as (frequency,
            node).
        against_firas: Of a spread of the flat draws, those that FIRAS excludes although it was not applied.
    """

    bands: dict[str, Band]
    curves: list[tuple[str, str, FloatArray, FloatArray]]
    violins: list[tuple[str, FloatArray, FloatArray, FloatArray]]
    against_firas: IntArray | None = None

    @classmethod
    def of(
        cls, posterior: Posterior, model: Model | None, family: Family | None, terms: Iterable[Any]
    ) -> "FigureData":
        terms, bands = list(terms), {"mass": mass_band(posterior, model) if model else None}
        if family and not isinstance(family, RecordedFamily):
            bands["spectrum"] = None if family.empty else spectrum_band(posterior, family)
            bands["waves"], bands["binaries"] = wave_band(posterior, family, terms) or (None, None)
        violins = [(term.name, *term.violins()) for term in terms if isinstance(term, PulsarTiming)]
        return cls({name: band for name, band in bands.items() if band}, curves_of(terms), violins)

    def dataset(self) -> xr.Dataset:
        """The arrays are numbered, and the attribute `contents` says what each is."""
        arrays: Record = {}

        def stored(item: Any) -> Any:
            if not isinstance(item, np.ndarray):
                return item
            name = f"array_{len(arrays)}"
            arrays[name] = [f"{name}_{axis}" for axis in range(item.ndim)], item
            return {"array": name}

        contents = {
            "bands": {name: [*map(stored, band)] for name, band in self.bands.items()},
            **{
                name: [[*map(stored, item)] for item in getattr(self, name)] for name in ("curves", "violins")
            },
            "against_firas": [stored(self.against_firas)],
        }
        return xr.Dataset(arrays, attrs={"contents": json.dumps(contents)})

    @classmethod
    def kept_by(cls, posterior: Posterior) -> "FigureData | None":
        if (data := posterior._figure_data) is None:
            return None

        def loaded(items: Iterable[Any]) -> Any:
            return tuple(data[item["array"]].values if isinstance(item, Mapping) else item for item in items)

        contents = json.loads(data.attrs["contents"])
        bands = {name: Band(*loaded(band)) for name, band in contents["bands"].items()}
        curves, violins = ([*map(loaded, contents[name])] for name in ("curves", "violins"))
        return cls(bands, curves, violins, *loaded(contents.get("against_firas", [None])))


def curves_of(terms: Iterable[Any]) -> list[tuple[str, str, FloatArray, FloatArray]]:
    curves = []
    for term in terms:
        if isinstance(term, Constraint):
            curves.append(("mass", term.name, term.mass, term.f_max))
        elif isinstance(term, GravitationalWaveLimit):
            curves.append(("waves", term.name, term.frequency_hz, term.omega_max))
    return curves
