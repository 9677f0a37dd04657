"""What a posterior keeps for its figures, so that they can be drawn again from its file alone."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pbhinfer.base.errors import one_of
from pbhinfer.base.numerics import IntArray, numbers
from pbhinfer.base.records import Settings
from pbhinfer.io.text import one_line
from pbhinfer.models.protocol import Model
from pbhinfer.observations.detectors.detector import Detector
from pbhinfer.observations.pulsar_timing import BINARY_PRIORS, PulsarTiming
from pbhinfer.observations.terms import Drawn, Term, Violins
from pbhinfer.observations.waves.batch import omega_today
from pbhinfer.observations.waves.redshift import wavenumbers
from pbhinfer.sampler import whole_draws as whole
from pbhinfer.sampler.posterior import Posterior
from pbhinfer.sampler.recorded_model import model_of
from pbhinfer.sampler.whole_draws import Draws


class FigureData(NamedTuple):
    """The curves of one run: some of its draws, and its limits and data.

    Attributes:
        draws: By "mass", "spectrum", "waves" and "binaries", as far as the run has them.
        curves: Each as its kind, its name, x and y. The kinds are "mass" and "waves" for limits, "measured"
            for a cross-correlation, "detector" for an integrated curve, and "truth" for mock data.
        violins: Each pulsar array as its name, frequencies, and h^2 Omega and its density as (frequency,
            node).
        against_firas: Of a spread of the flat draws, those that FIRAS excludes although it was not applied.
    """

    draws: dict[str, Draws]
    curves: list[Drawn]
    violins: list[Violins]
    against_firas: IntArray | None = None

    @classmethod
    def of(cls, posterior: Posterior, model: Model | None, terms: Sequence[Term]) -> "FigureData":
        family = posterior.family()
        draws = {"mass": whole.mass_draws(posterior, model)} if model else {}
        if family and family.is_at_hand and not family.empty:
            draws["spectrum"] = whole.spectrum_draws(posterior, family)
        violins = [one for term in terms for one in term._violins()]
        found = cls(draws, curves_of(terms), violins).with_waves(posterior)
        if "waves" in found.draws and (some := whole.points_of(posterior, family, None, 2)):
            frequency = found.draws["waves"].x[0]
            if truth := next(filter(None, (term._truth(some[0]) for term in terms)), None):
                found.curves.append(("truth", "", frequency, omega_today(truth, wavenumbers(frequency))[0]))
        return found

    def with_waves(self, posterior: Posterior, detectors: Sequence[Detector] = ()) -> "FigureData":
        """Add the draws' waves over all that the run's terms and some further detectors see."""
        known = {name for kind, name, *_ in self.curves if kind == "detector"}
        curves = self.curves + curves_of(one for one in detectors if one.title not in known)
        bands = [x[[0, -1]] for kind, _, x, _ in curves if kind not in ("mass", "truth")]
        bands += [frequency[[0, -1]] for _, frequency, *_ in self.violins]
        if not bands:
            return self._replace(curves=curves)
        kept = self.draws.get("spectrum")
        family = whole.own_family(posterior, posterior.family(), kept)
        if not (some := whole.points_of(posterior, family, kept, whole.SHOWN)):
            return self._replace(curves=curves)
        waves = whole.wave_draws(*some, whole.frequencies_over(bands))
        draws = self.draws | {"waves": waves}
        if self.violins and BINARY_PRIORS.keys() <= some[0].parameters.keys():
            omega = PulsarTiming._binary_omega(waves.x[0], *(some[0][name] for name in BINARY_PRIORS))
            near = waves.x[0] < 2.1 * max(frequency[-1] for _, frequency, *_ in self.violins)
            draws["binaries"] = waves._replace(y=omega * near)
        return self._replace(draws=draws, curves=curves)

    def has(self, kind: str) -> bool:
        """Whether there is something to draw. A monochromatic spectrum has no curve."""
        return kind in self.draws and (
            kind != "spectrum" or bool(np.ptp(np.log(self.draws[kind].x), axis=1).max() > 1e-3)
        )

    def dataset(self) -> xr.Dataset:
        """The arrays are numbered, and the attribute `contents` says what each is."""
        arrays: Settings = {}

        def stored(item: Any) -> Any:
            if not isinstance(item, np.ndarray):
                return item
            name = f"array_{len(arrays)}"
            arrays[name] = [f"{name}_{axis}" for axis in range(item.ndim)], item
            return {"array": name}

        contents = {
            "draws": {name: [*map(stored, draws)] for name, draws in self.draws.items()},
            **{
                name: [[*map(stored, item)] for item in getattr(self, name)] for name in ("curves", "violins")
            },
            "against_firas": [stored(self.against_firas)],
        }
        return xr.Dataset(arrays, attrs={"contents": json.dumps(contents)})

    @classmethod
    def spectra_of(cls, posterior: Posterior) -> Draws | None:
        """Return the spectra that a posterior keeps of a user's family."""
        kept = None if isinstance(posterior.settings["spectrum"], str) else cls.kept_by(posterior)
        return kept.draws.get("spectrum") if kept else None

    @classmethod
    def kept_by(cls, posterior: Posterior) -> "FigureData | None":
        if (data := posterior._figure_data) is None:
            return None

        def loaded(items: Iterable[Any]) -> Any:
            return tuple(data[item["array"]].values if isinstance(item, Mapping) else item for item in items)

        contents = json.loads(data.attrs["contents"])
        draws = {name: Draws(*loaded(one)) for name, one in contents.get("draws", {}).items()}
        curves, violins = ([*map(loaded, contents[name])] for name in ("curves", "violins"))
        found = cls(draws, curves, violins, *loaded(contents.get("against_firas", [None])))
        if "bands" not in contents:
            return found
        # Format 2 holds quantiles at each x. They serve only if the draws cannot be computed again.
        if posterior.family():
            return found._replace(draws=cls.of(posterior, model_of(posterior), []).draws).with_waves(
                posterior
            )
        for name, band in contents["bands"].items():
            x, levels, _, share = loaded(band)
            draws[name] = Draws(np.array([x, x]), np.nan_to_num(levels[[1, 3]]), None, False, share)
        return found


def curves_of(things: Iterable[Term | Detector]) -> list[Drawn]:
    """Return the curves of some terms or detectors, as arrays in ascending x."""
    found = []
    for thing in things:
        for kind, name, *columns in thing.curves():
            one_of("kind of curve", kind, ("mass", "waves", "measured", "detector"))
            x, y = (numbers(f"The curve {name}", column) for column in columns)
            found.append((kind, one_line(name), np.sort(x), y[x.argsort()]))
    return found


def visible_parts(mixture: Posterior) -> dict[str, Posterior]:
    """Return the theories of a mixture that have a share worth drawing, by their words in a legend."""
    return {f"{label} ({share:.0%})": part for label, share, part in mixture._by_theory() if share >= 0.005}


def by_theory(name: str, posterior: Posterior, data: FigureData) -> list[tuple[str, Posterior, FigureData]]:
    """Return a run for a figure of whole draws. A mixture gives way to its theories, which keep its
    cautions."""
    if not posterior._parts:
        return [(name, posterior, data)]
    return [
        (
            f"{name}: {text}" if name else text,
            replace(part, warnings=posterior.warnings),
            FigureData.kept_by(part) or data,
        )
        for text, part in visible_parts(posterior).items()
    ]
