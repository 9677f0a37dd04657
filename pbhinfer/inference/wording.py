"""A run's settings in a reader's words. Mathematics stands between dollar signs, for figures and LaTeX."""

from pbhinfer.base.numerics import in_full
from pbhinfer.cosmology.physics import MAP_LIMITS, Physics
from pbhinfer.models.solver import OWN_PARAMETERS

WINDOWS = {
    "gaussian": "Gaussian window",
    "real-tophat": "real-space top-hat window",
    "k-tophat": "Fourier top-hat window",
}
METHODS = {
    **dict.fromkeys(("peaks", "peaks-fast"), "peaks theory"),
    "peaks-hpl": "high-peak limit",
    "peaks-bare": "peaks theory without a window",
    "peaks-fiducial": "peaks theory at one scale",
    "ps-delta": "Press-Schechter (density)",
    "ps-compaction": "Press-Schechter (compaction)",
}
LIMITS = {
    "mu distortion": r"$\mu$ distortion",
    "mu distortion (FIRAS)": r"$\mu$ distortion (FIRAS)",
    "Delta N_eff": r"$\Delta N_\mathrm{eff}$",
}
_SYMBOLS = {
    "mass_coefficient": r"\kappa",
    "critical_exponent": r"\gamma",
    "compaction_threshold": r"\bar{C}_\mathrm{th}",
    "omega_dm_h2": r"\Omega_\mathrm{DM} h^2",
    "g_star": "g_*",
    **{name: OWN_PARAMETERS[name].symbol for name in MAP_LIMITS},
}


def window_words(name: str) -> str:
    """A user's name in it is not yet escaped."""
    return WINDOWS.get(name, f"window {name}")


def physics_words(physics: Physics) -> list[str]:
    """Whatever differs from the paper's."""
    changed = {name: value for name, value in vars(physics).items() if value != getattr(Physics, name)}
    words = {
        "qcd": "tabulated threshold" if physics.threshold_table else "QCD crossover",
        "g_star": "Standard Model $g_*$",
        "local_map": "tabulated local map",
        "threshold_rule": "shape-dependent threshold",
    }
    numbers = {
        name: value for name, value in changed.items() if name in _SYMBOLS and not isinstance(value, str)
    }
    said = [words[name] for name in changed if name in words and name not in numbers]
    return said + [f"${_SYMBOLS[name]} = {in_full(value)}$" for name, value in numbers.items()]
