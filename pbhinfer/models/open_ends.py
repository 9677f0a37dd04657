"""Which PBHs depend on where a table, or a function's range, ends. P is taken as zero beyond it."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from pbhinfer.abundance.distribution import FLOOR
from pbhinfer.base.cautions import Caution
from pbhinfer.base.numerics import FloatArray
from pbhinfer.cosmology.physics import Physics
from pbhinfer.spectra.flat import Flat
from pbhinfer.spectra.shapes import step_at
from pbhinfer.spectra.spectrum import Spectrum

FORMS_NOTHING = 1e-5  # a plateau this low stays below the floor with any window and map
PLATEAU = 6.0  # e-folds of a level P, which stand for the spectrum beyond its end
LIGHTEST_TESTED_K = 1e20  # 1/Mpc; its PBHs are gone long before nucleosynthesis
# Times the horizon mass at an end: the PBHs of the scales whose window reaches it.
LIGHT_REACH, HEAVY_REACH = 30.0, 0.1


class SoundMasses(NamedTuple):
    """The range, in M_sun, outside which f(M) depends on where the spectrum ends."""

    low: float = 0.0
    high: float = np.inf


def sound_masses(
    spectrum: Spectrum, physics: Physics, ln_f_tot: Callable[[Spectrum], float], felt: Iterable[float] = ()
) -> SoundMasses:
    """An end counts if P would form PBHs above the floor, were it to go on at its last value.

    Args:
        ln_f_tot: Of any spectrum, by the same method.
        felt: The ends that are known to change f_tot.
    """
    low, high = SoundMasses()
    for end in spectrum.shape.open_ends:
        step = spectrum.amplitude * step_at(spectrum.shape, end)
        k = spectrum.k_star * np.exp(end)
        is_upper = step < 0
        if end not in felt:
            if abs(step) < FORMS_NOTHING:
                continue
            beyond = max(k, LIGHTEST_TESTED_K) if is_upper else k
            if ln_f_tot(Flat(min(abs(step), 0.1) * PLATEAU, PLATEAU, np.clip(beyond, 1e-9, 1e39))) < np.log(
                FLOOR
            ):
                continue
        if is_upper:
            low = max(low, LIGHT_REACH * float(physics.horizon_mass(k)))
        else:
            high = min(high, HEAVY_REACH * float(physics.horizon_mass(k)))
    return SoundMasses(low, high)


def end_warnings(sound: FloatArray, mean_ln_mass: FloatArray | None = None) -> tuple[Caution, ...]:
    """Return cautions about the masses that depend on a spectrum's ends, given `SoundMasses` for each.

    Args:
        mean_ln_mass: Of each spectrum's PBHs. Without it, the text holds for any k_star and names no mass.
    """
    notes: list[Caution] = []
    for side, bounds, word in (("high", sound[:, 0], "lighter"), ("low", sound[:, 1], "heavier")):
        if not (felt := (bounds > 0) & (bounds < np.inf)).any():
            continue
        masses = f"The {word[:-2]}est PBHs"
        artefact = ""
        if mean_ln_mass is not None:
            bound = bounds[felt].max() if side == "high" else bounds[felt].min()
            masses = f"PBHs {word} than {bound:.1g} M_sun"
            lighter = mean_ln_mass[felt] < np.log(bounds[felt])
            if np.any((lighter if side == "high" else ~lighter) & np.isfinite(mean_ln_mass[felt])):
                artefact = " Most of f_tot lies there, so f_tot and the peak mass are artefacts of that end."
        fact = (
            f"{masses} depend on where the spectrum's table or range ends at {side} k: P is taken as zero "
            f"beyond it, but is still high enough there to form PBHs, which a limit may exclude.{artefact}"
        )
        advice = "Extend it until P has fallen well below its peak."
        notes += Caution(fact, advice, brief=f"the spectrum is cut off at {side} k").where(felt)
    return tuple(notes)
