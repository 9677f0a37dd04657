"""A run's settings in a reader's words. Mathematics stands between dollar signs, for figures and LaTeX."""

from pbhinfer.base.numerics import in_full
from pbhinfer.cosmology.physics import Physics
from pbhinfer.cosmology.physics_fields import ABOUT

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


def window_words(name: str) -> str:
    """A user's name in it is not yet escaped."""
    return WINDOWS.get(name, f"window {name}")


def physics_words(physics: Physics) -> list[str]:
    """Whatever differs from the paper's."""
    words, numbers = [], []
    for name, about in ABOUT.items():
        if (value := getattr(physics, name)) == getattr(Physics, name):
            continue
        if about.symbol and not isinstance(value, str):
            numbers.append(f"${about.symbol} = {in_full(value)}$")
        elif about.words and not (name == "qcd" and physics.threshold_table):
            words.append(about.words)
    return words + numbers
