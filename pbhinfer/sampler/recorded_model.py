"""A posterior's model, made again from its settings."""

from pbhinfer.cosmology.physics import physics_with
from pbhinfer.emulator.model import Emulator
from pbhinfer.emulator.shipping import shipped_names
from pbhinfer.models.methods import solver_for
from pbhinfer.models.protocol import Model
from pbhinfer.sampler.posterior import Posterior
from pbhinfer.windows.record import window_from


def model_of(posterior: Posterior) -> Model | None:
    """The shipped emulator that was used, or else the solver. The posterior's family must be known."""
    settings = posterior.settings["model"]
    window = posterior._window
    if not settings or "method" not in settings:
        return None
    if settings.get("window") in shipped_names():
        emulator = Emulator.load(settings["window"])
        if emulator.settings()["emulator_sha256"] == settings.get("emulator_sha256"):
            return emulator
    options = {name: settings.get(name) for name in ("xi", "threshold", "resolution")}
    options["window"] = window_from(window) if window else None
    options["physics"] = physics_with(settings["physics"])
    return posterior.for_its_family(solver_for(settings["method"], **options))
