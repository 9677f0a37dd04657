"""From options to a spectrum and a model."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from pbhinfer.base.errors import InputError
from pbhinfer.cli.options import flag
from pbhinfer.cosmology.physics import Physics
from pbhinfer.io.files import atomic
from pbhinfer.spectra.log_normal import LogNormal
from pbhinfer.spectra.spectrum import Spectrum
from pbhinfer.spectra.tabulated import Tabulated
from pbhinfer.windows.window import BUILT_IN, Window, as_window

PHYSICS = ("mass_coefficient", "critical_exponent", "compaction_threshold", "omega_dm_h2", "g_star")


def spectrum_from(options: Mapping[str, Any], amplitude: float | None) -> Spectrum:
    shape = {name: options[name] for name in ("delta", "k_star")}
    if options["spectrum"] is not None:
        if given := [flag(name) for name, value in shape.items() if value is not None]:
            raise InputError(f"{given[0]} describes a log-normal, so it does not go with --spectrum.")
        return Tabulated.read(options["spectrum"], column=options["spectrum_column"])
    if options["spectrum_column"] is not None:
        raise InputError("--spectrum-column needs --spectrum FILE.")
    if amplitude is None or None in shape.values():
        missing = [flag(name) for name, value in {"amplitude": amplitude, **shape}.items() if value is None]
        raise InputError(
            f"Give {' and '.join(missing)} for a log-normal spectrum, or a table with --spectrum."
        )
    return LogNormal(amplitude, **shape)


def window_from(text: str) -> Window:
    is_file = text not in BUILT_IN and (Path(text).suffix or Path(text).exists())
    return Window.read(text) if is_file else as_window(text)


def model_from(options: Mapping[str, Any]) -> Any:
    """An exact solver, or an emulator."""
    if options["emulator"] is not None:
        from pbhinfer.emulator.model import Emulator

        emulator = Emulator.load(options["emulator"])
        same = {"window": emulator.window, "method": "peaks"}
        for name in ("window", "method", "threshold", "resolution", *PHYSICS):
            if options[name] not in (None, same.get(name)):
                raise InputError(
                    f"An emulator has its own settings, so {flag(name)} does not go with --emulator."
                )
        return emulator if options["xi"] is None else emulator._with_xi(options["xi"])

    from pbhinfer.models.methods import solver_for

    physics = {name: options[name] for name in PHYSICS if options[name] is not None}
    if physics.get("g_star", "standard-model") != "standard-model":
        try:
            physics["g_star"] = float(physics["g_star"])
        except ValueError:
            raise InputError(
                f"--g-star is {physics['g_star']!r}. Give a number, or standard-model."
            ) from None
    window = None if options["window"] is None else window_from(options["window"])
    chosen = {name: options[name] for name in ("xi", "threshold", "resolution")}
    return solver_for(options["method"], window=window, physics=Physics(**physics), **chosen)


def describe(model: Any, spectrum: Spectrum) -> dict[str, Any]:
    settings = model.settings()
    return {
        "method": settings["method"] + (" (emulated)" if "emulator_sha256" in settings else ""),
        "window": settings.get("window"),
        "xi": getattr(model, "xi", None),
        "amplitude": spectrum.amplitude,
        "delta": getattr(spectrum, "delta", None),
        "k_star": spectrum.k_star,
    }


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]], overwrite: bool) -> None:
    def as_text(cell: Any) -> Any:  # a spreadsheet would run a name such as =A1 as a formula
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@")) else cell

    with atomic(path, overwrite) as temporary, temporary.open("w", newline="", encoding="utf-8") as stream:
        csv.writer(stream, lineterminator="\n").writerows([header, *(map(as_text, row) for row in rows)])
