"""The same spectrum by every method and window that applies."""

from itertools import product

from pbhinfer.analyses.one_spectrum import SpectrumLike, located
from pbhinfer.base.errors import InputError, positive, silenced, warn
from pbhinfer.models.methods import solver_for
from pbhinfer.models.protocol import Predictor
from pbhinfer.windows.window import BUILT_IN

_WINDOWED = ("peaks", "peaks-hpl", "peaks-fiducial", "ps-delta")
_ROWS = [*product(_WINDOWED, BUILT_IN), ("peaks-bare", None), ("ps-compaction", None)]


def compare_methods(
    model: Predictor, spectrum: SpectrumLike, *, f_tot: float | None = None
) -> list[dict[str, object]]:
    """Solve a spectrum with each method and window that applies. Their spread is the real error bar.

    Args:
        model: It gives the physics, family and resolution. Each method has its own Xi and threshold.
        spectrum: As for `judge`.
        f_tot: Compare the amplitudes that give this, in place of the abundances.

    Returns:
        A row for each, with `method`, `window`, `log10_f_tot` or `amplitude`, `peak_mass` in M_sun, and
        `doubtful`, which says that the method warns when it is run alone.
    """
    model, values = located(model, spectrum, () if f_tot is None else ("amplitude",))
    f_tot = None if f_tot is None else positive("f_tot", f_tot)
    shared = {
        "physics": model.physics,
        "family": model.family,
        "resolution": model.settings().get("resolution"),
    }
    rows, refusal = [], ""
    for method, window in _ROWS:
        try:
            with silenced():
                solver = solver_for(method, window=window, **shared)
                solved = {} if f_tot is None else {"amplitude": solver.amplitude_for(None, f_tot, **values)}
                result = solver.predict(**values, **solved)
        except InputError as error:  # the method does not apply to this spectrum or physics
            refusal = refusal or str(error)
            continue
        row: dict[str, object] = {"method": method, "window": solver.settings().get("window")}
        row |= solved or {"log10_f_tot": result.log10_f_tot}
        rows.append(
            row | {"peak_mass": result.peak_mass, "doubtful": bool(result.warnings or result.past_turnover)}
        )
    if not rows:
        warn(f"No method can be compared. {refusal}")
    return rows
