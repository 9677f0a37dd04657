"""The sentences of a posterior's summary that say how it was computed and checked."""

from collections.abc import Sequence

import numpy as np

from pbhinfer.base.records import CheckRecord, Forecast, RunRecord, TheoryRecord
from pbhinfer.inference.alternatives import listed
from pbhinfer.io.text import one_line


def check_line(check: CheckRecord, has_model: bool) -> str:
    largest = {name: np.inf if value is None else value for name, value in check.items()}
    errors = [f"{largest['max_error']:.2g} in log10 f_tot"] if has_model else []
    if "ln_l_error" in check:
        worst = next(iter(check["terms"]), None)
        errors.append(f"{largest['ln_l_error']:.2g} in ln L" + (f" (most in {worst})" if worst else ""))
    text = (
        f"Exact check on {check['draws']} draws: largest error {' and '.join(errors) or 'unknown'}; "
        f"reweighting moves no mean by more than {largest['max_shift']:.2g} sigma."
    )
    if (count := check.get("solved_exactly", check["draws"])) < check["draws"]:
        text += f" The exact solver took the {count} in which the fast one differed most."
    if function := check.get("function"):
        text += f" The function itself was called at {function['draws']} draws."
    elif "by_reference" in check and "solved_exactly" in check:
        text += f" Every term took its reference route at {check['by_reference']} draws."
    return text


def forecast_lines(forecast: Forecast | None, is_cut: bool) -> list[str]:
    if not forecast or (error := forecast["log10_f_tot_error"]) is None:
        return []
    data = "The mock data and the limits" if is_cut else "The mock data"
    if "ruled_out" in forecast:
        names = listed(forecast["ruled_out"]) or "none of them"
        return [
            f"{data} fix log10 f_tot to +- {error:.2g}, with the theories included. They would rule out "
            f"{names}."
        ]
    text = f"{data} fix log10 f_tot to +- {error:.2g} only for one method and window."
    text += " Name several theories for the error that includes them."
    known = {name: value for name, value in forecast["log10_f_tot_by_window"].items() if value is not None}
    if len(known) < 2:
        return [f"The choice of method and window moves f_tot by decades. {text}"]
    size = "a far larger error" if np.ptp([*known.values()]) > 5 * error else "a further error"
    each = ", ".join(f"{value:.3g} ({name})" for name, value in known.items())
    return [
        f"The choice of window is {size} beside the data's: the best fit has log10 f_tot = {each}. {text}"
    ]


def theory_lines(theories: Sequence[TheoryRecord]) -> list[str]:
    """Return a table of a mixture's theories, and each one's check."""
    wide = max(len("theory"), *(len(one["label"]) for one in theories))
    lines = ["", f"{'theory':{wide}}  weight   share        ln Z   R-hat  effective samples"]
    checks = []
    for one in theories:
        start = f"{one['label']:{wide}}{one['weight']:8.3f}{one['share']:8.3f}"
        if "cause" in one:
            lines.append(f"{start}   {one['cause']}")
            continue
        found = one["diagnostics"]
        lines.append(
            f"{start}{one['log_evidence']:12.3f}{found['r_hat']:8.4f}  {found['effective_samples']:.0f}"
        )
        if check := one["exact_check"]:
            checks.append(f"{one['label']}: {check_line(check, True)}")
    return [*lines, "The weights are your belief, and other theories are possible.", "", *checks]


def how_computed(settings: RunRecord) -> list[str]:
    model = settings["model"] or {}
    spectrum = settings["spectrum"]
    lines = []
    if "method" in model:
        lines.append(f"Method: {model['method']}{', emulated' if 'emulator_sha256' in model else ''}.")
    if isinstance(spectrum, dict) and spectrum["type"] == "tables":
        lines.append(
            f"Spectra: interpolated between {spectrum['tables']} tables of {one_line(spectrum['name'])}, "
            f"with a left-out error of {spectrum['accuracy']['p95_error']:.2g} in log10 f_tot at 95%."
        )
        if "tune" in spectrum:
            lines[-1] += f" They follow the ridge in {spectrum['tune']}."
    return lines
