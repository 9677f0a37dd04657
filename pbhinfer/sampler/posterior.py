"""The result of sampling, its summary and its file."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from pbhinfer.base.cautions import Caution, as_caution
from pbhinfer.base.errors import InputError, one_of
from pbhinfer.base.numerics import FloatArray, IntArray, in_full
from pbhinfer.base.priors import parse_prior
from pbhinfer.base.records import CheckRecord, Diagnostics, Forecast, RunRecord, TheoryRecord
from pbhinfer.cosmology.physics import Physics, physics_with
from pbhinfer.io import netcdf
from pbhinfer.io.text import FilePath
from pbhinfer.models.protocol import Model
from pbhinfer.models.solver import OWN_PARAMETERS
from pbhinfer.sampler.diagnostics import AUTOCORRELATION_TIMES, EFFECTIVE_SAMPLES, LARGEST_R_HAT
from pbhinfer.sampler.summary_lines import check_line, forecast_lines, how_computed, theory_lines
from pbhinfer.spectra.families.choice import as_family
from pbhinfer.spectra.families.family import Family, RecordedFamily
from pbhinfer.spectra.families.parameter import AMPLITUDE, K_STAR, Parameter

QUANTITIES = (
    *(AMPLITUDE, K_STAR, *OWN_PARAMETERS.values()),
    Parameter("frequency", "f_*", "Hz"),
    Parameter("log10_f_tot", r"\log_{10} f_\mathrm{tot}"),
    Parameter("log10_f_today", r"\log_{10} f_\mathrm{today}"),
    Parameter("peak_mass", r"M_\mathrm{peak}", "M_sun"),
    Parameter("log10_peak_mass", r"\log_{10}(M_\mathrm{peak} / M_\odot)"),
    Parameter("log10_merger_rate", r"\log_{10}(R\,\mathrm{Gpc^3\,yr})"),
    Parameter("log10_mu", r"\log_{10} \mu"),
    Parameter("delta_n_eff", r"\Delta N_\mathrm{eff}"),
    Parameter("ln_1e10_a_s", r"\ln(10^{10} A_s)"),
    Parameter("n_s", "n_s"),
    Parameter("running", r"\alpha_s"),
    Parameter("binary_log10_amplitude", r"\log_{10} A_\mathrm{BHB}"),
    Parameter("galactic_log10_amplitude", r"\log_{10} A_\mathrm{gal}"),
    Parameter("extragalactic_log10_amplitude", r"\log_{10} A_\mathrm{ext}"),
    Parameter("binary_gamma", r"\gamma_\mathrm{BHB}"),
)
UNITS = {item.name: item.unit for item in QUANTITIES if item.unit != "1"}
QUANTILES = {"q2.5": 0.025, "q16": 0.16, "median": 0.5, "q84": 0.84, "q97.5": 0.975}
PRIOR_ALONE = 0.05  # the largest gap between a posterior's and its prior's cumulative distributions
OWED_TO_PRIORS = (
    "It depends on the priors: doubling a range where the data allow nothing lowers ln Z, and a Bayes "
    "factor's logarithm, by 0.7."
)
CITE = (
    "Method: Pi, Sasaki, Takhistov & Wang, JCAP 09 (2025) 045, arXiv:2501.00295. "
    "Limits on extended mass functions: Carr, Raidal, Tenkanen, Vaskonen & Veermae, arXiv:1705.05567. "
    "Sampler: emcee, Foreman-Mackey, Hogg, Lang & Goodman, arXiv:1202.3665. "
    "Also cite pbhinfer, and the source of every limit and data set used."
)


def spectrum_name(settings: RunRecord) -> str:
    spectrum = settings["spectrum"]
    return spectrum if isinstance(spectrum, str) else spectrum["name"]


def recorded_physics(settings: RunRecord) -> Physics:
    return physics_with((settings["model"] or {}).get("physics", {}) | settings.get("wave_physics", {}))


def labelled(values: Mapping[str, FloatArray], units: Mapping[str, str] = UNITS) -> xr.Dataset:
    """Arrays over (chain, draw), with their units."""
    chains, draws = next(iter(values.values())).shape
    variables = {name: (("chain", "draw"), v, {"units": units.get(name, "1")}) for name, v in values.items()}
    return xr.Dataset(variables, {"chain": np.arange(chains), "draw": np.arange(draws)})


@dataclass(frozen=True, repr=False)
class Posterior:
    """Draws from a posterior. `posterior["amplitude"]` gives those of one quantity as a flat array.

    Attributes:
        samples: The free parameters, log10_f_tot, peak_mass and any derived quantities, over `chain` and
            `draw`.
        sample_stats: `lp`, the log posterior density of the parameters, and the largest `ratio` to a limit.
        diagnostics: Autocorrelation time, R-hat and effective samples, each the worst of any quantity.
        binding: For each limit, the share of the draws near any limit that it is the nearest to. It is empty
            if the limits remove under 3% of the posterior.
        exact_check: Some draws by the reference routes: the largest `max_error` in log10 f_tot and
            `ln_l_error`, the latter for each of the `terms`, and the `shifts` of the means in sigmas.
        warnings: What to know before quoting it. Each is text, with a `fact`, `advice` and an `option`.
        settings: The model, priors, terms with their hashes, and sampler.
        log_evidence, log_evidence_error: ln Z, Z being the mean of the likelihood over the prior, and its
            standard error. None for a run that has not converged, or whose file holds none.
        firas_excluded_share: The share of the draws that FIRAS's limit on the mu distortion excludes. None
            if the run applied a limit on mu, or did not test it.
        forecast: For mock data: the `log10_f_tot_error`, which is half the 68% interval, and the best fit's
            `log10_f_tot_by_window`. Under several theories, the error is the mixture's, and `ruled_out` lists
            those whose share has fallen below a hundredth of their weight.
        pulls: For each target, by how many of its sigmas the mean of the draws lies above it.
        fine_tuning: For each free parameter p of the spectrum, d ln f_tot / d ln p at the best fit. A run has
            it if it has a target on PBHs or a tuned family.
        theories: For each theory, its `label`, `weight`, `share` and `log_evidence`. In a mixture, each also
            has its `diagnostics` and `exact_check`, or the `cause` for which it allows nothing.
            `posterior["theory"]` is each draw's place in this list.
    """

    samples: xr.Dataset
    sample_stats: xr.Dataset
    converged: bool
    diagnostics: Diagnostics
    binding: dict[str, float]
    exact_check: CheckRecord | None
    warnings: list[Caution]
    settings: RunRecord
    _window: xr.Dataset | None = None
    log_evidence: float | None = None
    log_evidence_error: float | None = None
    firas_excluded_share: float | None = None
    _probes: xr.Dataset | None = None  # the likelihood over the prior, by which a changed one is noticed
    _figure_data: xr.Dataset | None = None
    _family: Family | None = field(default=None, compare=False)  # a user's, which no file holds
    forecast: Forecast | None = None
    pulls: dict[str, float] | None = None
    fine_tuning: dict[str, float] | None = None
    theories: list[TheoryRecord] | None = None
    _parts: dict[int, "Posterior"] = field(default_factory=dict)  # of a mixture, by their place in `theories`

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_family": None}

    def __getitem__(self, name: str) -> FloatArray:
        if name == "theory" and name not in self.samples:
            return self.sample_stats.get("theory", 0 * self.sample_stats["lp"]).values.ravel().astype(int)
        one_of("quantity", name, map(str, self.samples.data_vars))
        return self.samples[name].values.ravel()

    def _by_theory(self) -> list[tuple[str, float, "Posterior"]]:
        """Return the label, share and posterior of each part of a mixture. Any other is its only part."""
        records = self.theories or []
        parts = [(records[i]["label"], records[i]["share"], part) for i, part in self._parts.items()]
        return parts or [("", 1.0, self)]

    def draws(self, rows: IntArray) -> dict[str, FloatArray]:
        """Every parameter, free or fixed, at some of the flat draws."""
        priors = self.settings["priors"].items()
        return {n: self[n][rows] if isinstance(p, dict) else np.full(len(rows), p) for n, p in priors}

    def family(self) -> Family | None:
        """Return its family of spectra. A user's is None once the posterior has been through a file."""
        recorded = self.settings["spectrum"]
        return self._family or (as_family(recorded) if isinstance(recorded, str) else None)

    def physics(self) -> Physics:
        """Return the physics of its model, or else of its waves."""
        if self._parts and "physics" not in (self.settings["model"] or {}):
            raise InputError(
                "The theories of this posterior differ in their physics, so it has no single one."
            )
        return recorded_physics(self.settings)

    @property
    def is_mock(self) -> bool:
        """Whether it is a forecast from mock data."""
        return any(term.get("mock") for term in self.settings["constraints"])

    def parameter(self, name: str) -> Parameter:
        """What is known of a quantity, for labels."""
        family = self.family()
        known = {item.name: item for item in QUANTITIES} | (family.parameters if family else {})
        return replace(known.get(name) or Parameter(name), text=self.settings.get("labels", {}).get(name, ""))

    def with_labels(self, labels: Mapping[str, str], family: Family) -> "Posterior":
        """Return the posterior with the user's names for its quantities, and with their family of spectra."""
        settings = self.settings | {"labels": dict(labels)}
        if not labels:
            del settings["labels"]
        return replace(self, settings=settings, _family=family)

    def is_logarithmic(self, name: str) -> bool:
        """Whether a quantity is best shown as its logarithm."""
        prior = self.settings["priors"].get(name)
        wide = name in UNITS or (isinstance(prior, dict) and "log_uniform" in prior)
        return bool(wide and self[name].min() > 0)

    def for_its_family(self, model: Model) -> Model:
        """The model with the posterior's family of spectra, which it must cover."""
        family = self.family()
        name = spectrum_name(self.settings)
        if family and family is not model.family:
            return model.for_family(family) if not isinstance(family, RecordedFamily) else model
        if not family and model.family.name != name:
            raise InputError(
                f"The posterior is for the spectrum {name}, and the model for "
                f"{model.family.name}. Pass the emulator that was sampled, or a solver with that family."
            )
        return model

    def summary(self) -> dict[str, dict[str, float]]:
        """Quantiles of each quantity, and for a parameter whether its prior alone has set it."""
        if not self.converged:
            raise InputError(self._verdict())
        result: dict[str, dict[str, float]] = {}
        for name in map(str, self.samples.data_vars):
            values = np.sort(self[name])
            result[name] = {key: float(values[int(share * values.size)]) for key, share in QUANTILES.items()}
            if name in self.settings["priors"]:
                prior = parse_prior(name, self.settings["priors"][name])
                shares = np.linspace(0.01, 0.99, 99)
                assert not isinstance(prior, float)
                gap = np.abs(np.searchsorted(values, prior.quantile(shares)) / values.size - shares).max()
                result[name]["set_by_prior"] = bool(gap < PRIOR_ALONE)
        return result

    def _verdict(self) -> str:
        found = self.diagnostics
        time, r_hat = (found[name] or np.inf for name in ("autocorrelation_time", "r_hat"))
        figures = (
            f"{found['walkers']} walkers x {found['draws']} draws, "
            f"{found['draws'] / time:.0f} autocorrelation times, "
            f"R-hat {r_hat:.4f}, {found['effective_samples']:.0f} effective samples"
        )
        if self._parts:
            return (
                f"Converged under each theory. The mixture has {found['effective_samples']:.0f} effective "
                "samples."
            )
        if self.converged:
            return f"Converged: {figures}."
        return (
            f"NOT CONVERGED, so there is no result yet: {figures}. It needs {AUTOCORRELATION_TIMES} times, "
            f"R-hat below {LARGEST_R_HAT} and {EFFECTIVE_SAMPLES} samples. Raise max_steps and resume."
        )

    def __repr__(self) -> str:
        lines = [self._verdict()]
        if not self.converged:
            return lines[0]
        if self.is_mock:
            mocks = [term["name"] for term in self.settings["constraints"] if term.get("mock")]
            lines.append(f"This is a forecast, and no measurement: {', '.join(mocks)}.")
        wide = max(24, *(len(str(name)) + 1 for name in self.samples.data_vars))
        lines += ["", f"{'':{wide}}{'median':>12}   {'68% interval':<29}95% interval"]
        for name, found in self.summary().items():
            label = f"{name} [{UNITS[name]}]" if name in UNITS else name
            width = (found["q84"] - found["q16"]) / (abs(found["median"]) + 1e-300)
            form = f".{int(np.clip(2.7 - np.log10(width), 4, 15)) if 0 < width < 1 else 4}g"
            inner = f"{found['q16']:{form}} to {found['q84']:{form}}"
            outer = f"{found['q2.5']:{form}} to {found['q97.5']:{form}}"
            mark = "set by the prior alone" if found.get("set_by_prior") else ""
            lines.append(f"{label:{wide}}{found['median']:12{form}}   {inner:<29}{outer:<29}{mark}".rstrip())
        lines.append("")
        if fixed := [
            f"{n} = {in_full(v)}" for n, v in self.settings["priors"].items() if isinstance(v, float | int)
        ]:
            lines.append(f"Fixed: {', '.join(fixed)}.")
        shares = [f"{name} {share:.0%}" for name, share in self.binding.items() if share >= 0.01]
        lines.append(
            f"Binding limit, among draws near one: {', '.join(shares)}." if shares else "No limit binds."
        )
        if self.pulls:
            misses = (f"{name} by {pull:+.1f}" for name, pull in self.pulls.items())
            lines.append(f"The fit misses its targets, in sigmas: {', '.join(misses)}.")
        if self.fine_tuning:
            each = (f"{name} {value:.2g}" for name, value in self.fine_tuning.items())
            lines.append(f"Fine-tuning, d ln f_tot / d ln p: {', '.join(each)}.")
        if self.firas_excluded_share:
            lines.append(
                f"FIRAS is not applied, and excludes {100 * self.firas_excluded_share:.2g}% of the draws."
            )
        lines += [*forecast_lines(self.forecast, bool(shares)), *how_computed(self.settings)]
        if self._parts:
            lines += theory_lines(self.theories or [])
        elif self.exact_check:
            lines.append(check_line(self.exact_check, self.settings["model"] is not None))
        if self.log_evidence is not None:
            value = f"{self.log_evidence:.3f} +- {self.log_evidence_error:.3f}"
            lines.append(f"Evidence: ln Z = {value}. {OWED_TO_PRIORS}")
        if self.settings["upper_limits_only"]:
            lines.append(
                "Upper limits only cut the prior, so these intervals depend on it. "
                "`exclude` gives the largest allowed amplitude, which does not."
            )
        return "\n".join(lines)

    def save(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write netCDF in the layout that ArviZ opens."""
        netcdf.write(path, "posterior", self._groups("/"), overwrite)

    def _groups(self, root: str) -> dict[str, xr.Dataset]:
        """Return the groups of its file. Those of a mixture's parts begin with the name of their root."""
        records = {name: netcdf.to_json(getattr(self, name)) for name in (*_RECORDS, *_OPTIONAL)}
        records["cautions"] = netcdf.to_json([as_caution(text).record() for text in self.warnings])
        flag = {"converged": int(self.converged)}
        own = {"posterior": self.samples.assign_attrs(flag), "sample_stats": self.sample_stats}
        own |= {group: data for group, name in _GROUPS.items() if (data := getattr(self, name)) is not None}
        groups = {root: xr.Dataset(attrs={**flag, **records, "cite": CITE})}
        groups |= {_within(root, name): data for name, data in own.items()}
        for place, part in self._parts.items():
            groups |= part._groups(f"theory_{place}")
        return groups

    @classmethod
    def load(cls, path: FilePath) -> "Posterior":
        """Open a posterior.nc that any release wrote."""
        with netcdf.reading(path, "posterior") as groups:
            posterior = cls._from_groups(groups, "/")
            for place in range(len(posterior.theories or ())):
                if f"theory_{place}" in groups:
                    posterior._parts[place] = cls._from_groups(groups, f"theory_{place}")
            repr(posterior)  # format 1 has no checksum over the records, and this uses them all
            return posterior

    @classmethod
    def _from_groups(cls, groups: Mapping[str, xr.Dataset], root: str) -> "Posterior":
        attributes = dict.fromkeys(_OPTIONAL, "null") | groups[root].attrs  # earlier formats lack these
        records = {name: json.loads(attributes[name]) for name in (*_RECORDS, *_OPTIONAL)}
        if "cautions" in attributes:
            records["warnings"] = [*map(Caution.from_record, json.loads(attributes["cautions"]))]
        else:  # before format 4, only the text was kept
            records["warnings"] = [*map(as_caution, records["warnings"])]
        samples, stats = (groups[_within(root, name)] for name in ("posterior", "sample_stats"))
        more: dict[str, Any] = {name: groups.get(_within(root, group)) for group, name in _GROUPS.items()}
        return cls(samples, stats, bool(attributes["converged"]), **records | more)


def _within(root: str, group: str) -> str:
    return group if root == "/" else f"{root}_{group}"


_RECORDS = ("diagnostics", "binding", "exact_check", "warnings", "settings")
_OPTIONAL = (
    "log_evidence",
    "log_evidence_error",
    "firas_excluded_share",
    "forecast",
    "pulls",
    "fine_tuning",
    "theories",
)
_GROUPS = {"window": "_window", "probes": "_probes", "pictures": "_figure_data"}
