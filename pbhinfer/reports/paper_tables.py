"""The numbers of Pi et al. (arXiv:2501.00295), recomputed beside the printed ones."""

from typing import Any

from pbhinfer.base.records import Settings
from pbhinfer.cosmology.units import K_REFERENCE
from pbhinfer.models.baselines.density_contrast import PressSchechterDelta
from pbhinfer.models.methods import solver_for
from pbhinfer.models.peaks.theory import calibrate_xi
from pbhinfer.spectra.log_normal import LogNormal
from pbhinfer.windows.window import PRINTED_XI

WIDTHS = (0.0, 0.1, 0.4, 1.0, 2.0, 3.0)
# By method and window: the printed amplitudes for f_tot = 1, and the peak masses in M_k, along WIDTHS.
PRINTED: dict[tuple[str, str | None], tuple[tuple[float, ...], tuple[float | None, ...]]] = {
    ("peaks", "gaussian"): (
        (0.0155, 0.0156, 0.0224, 0.0435, 0.0814, 0.121),
        (1.24, 1.21, 0.98, 0.76, 0.45, 0.27),
    ),
    ("peaks", "real-tophat"): ((0.00698,), (1.24,)),
    ("peaks", "k-tophat"): ((0.00593,), (1.24,)),
    ("peaks-hpl", "gaussian"): (
        (0.0155, 0.0162, 0.0246, 0.0544, 0.111, 0.165),
        (1.24, 1.21, 0.91, 0.40, 0.39, 0.26),
    ),
    ("peaks-bare", None): ((0.00533,), (1.80,)),
    ("peaks-fiducial", "gaussian"): ((0.0147,), (1.24,)),
    ("ps-delta", "gaussian"): (
        (0.0278, 0.0289, 0.0410, 0.0780, 0.145, 0.211),
        (2.00, 1.91, 1.74, 1.45, 1.20, 0.87),
    ),
    ("ps-delta", "real-tophat"): ((0.00153,), (7.41,)),
    ("ps-delta", "k-tophat"): ((0.0159,), (1.00,)),
    ("ps-compaction", None): ((0.00631, 0.00667, 0.0101, 0.0148, 0.0191, 0.0214), (1.2, *[None] * 5)),
}
PRINTED_THRESHOLDS = (0.306, 0.3015, 0.303, 0.306, 0.3075, 0.31)


def recompute() -> dict[str, list[Settings]]:
    """Three tables, each a list of rows: `abundances`, `thresholds` and `xi`."""
    abundances: list[dict[str, Any]] = []
    for (method, window), printed in PRINTED.items():
        solver = solver_for(method, window=window)
        for delta, paper_amplitude, paper_peak in zip(WIDTHS, *printed, strict=False):
            amplitude = solver.amplitude_for(LogNormal(paper_amplitude, delta, K_REFERENCE))
            result = solver.solve(LogNormal(amplitude, delta, K_REFERENCE))
            abundances.append(
                {
                    "method": method,
                    "window": window,
                    "delta": delta,
                    "paper_amplitude": paper_amplitude,
                    "amplitude": amplitude,
                    "paper_peak": paper_peak,
                    "peak": result.peak_mass / result.horizon_mass,
                }
            )

    # ps-delta depends on threshold^2 / amplitude alone, so the threshold that matches peaks theory follows.
    gaussian = [row for row in abundances if row["window"] == "gaussian"]
    peaks, contrast = ([row for row in gaussian if row["method"] == m] for m in ("peaks", "ps-delta"))
    thresholds = []
    for wanted, found, printed_threshold in zip(peaks, contrast, PRINTED_THRESHOLDS, strict=True):
        scale = PressSchechterDelta().threshold / found["amplitude"] ** 0.5
        thresholds.append(
            {
                "delta": wanted["delta"],
                "paper_threshold": printed_threshold,
                "threshold": scale * wanted["paper_amplitude"] ** 0.5,
                "threshold_at_our_amplitude": scale * wanted["amplitude"] ** 0.5,
            }
        )
    xi = [{"window": w.name, "paper_xi": value, "xi": calibrate_xi(w)} for w, value in PRINTED_XI.items()]
    return {"abundances": abundances, "thresholds": thresholds, "xi": xi}
