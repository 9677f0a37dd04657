"""Emulators of format 2, which did not record how much of the mass function they know."""

import json

import numpy as np
import xarray as xr

from pbhinfer.emulator.coverage import DEEPEST, SCALE_LOGITS, known_logits, smooth_range, visible_depth
from pbhinfer.emulator.layout import SUMMARY, known_variable
from pbhinfer.io.netcdf import to_json

ONE_G_STAR = (
    "This emulator is of an earlier release, which took the Standard Model's g_* at k_star for PBHs of every "
    "mass. Below k = 1e10 / Mpc, masses and f can be off by tens of percent. Train it again."
)


def upgraded(data: xr.Dataset) -> xr.Dataset:
    """The same emulator, with the range that its stored curves show to be sound."""
    settings = json.loads(data.attrs["settings"])
    one_bump = isinstance(settings["family"], str)  # a built-in family
    if not one_bump:
        settings["family"]["original_values"] = settings["family"].pop("unmoved")
    visible = visible_depth(
        data.attrs["ceiling"] - np.exp(data["abundance"].values) / data["amplitude"].values
    )
    known = np.full((data.sizes["amplitude"], 2), DEEPEST)
    if "scale_weight" in data:
        basis = data["scale_basis"].values[0]
        curves = data["scale_weight"].values[..., len(SUMMARY) - 1 :][..., : len(basis)] @ basis
        logits = SCALE_LOGITS
    else:
        width = np.exp(data["mass_summary"].values[..., 1:2])
        curves = width * (data["quantile_weight"].values @ data["quantile_basis"].values)
        logits = data["logit"].values
        # Below its first logit, the light tail is known only if it has become the power law by then.
        rate = (curves[..., 2] - curves[..., 0]) / (logits[2] - logits[0])
        settled = one_bump & (np.abs(rate * (1 + 1 / data.attrs["critical_exponent"]) - 1) < 0.02)
        reach = np.stack([np.where(settled, DEEPEST, -logits[0]), np.full(rate.shape, logits[-1])], axis=-1)
        known = np.minimum(known_logits(reach, visible), [DEEPEST, logits[-1]])
        if settings["physics"]["g_star"] == "standard-model":
            settings["outdated"] = ONE_G_STAR
    # All the curves share their components, so a gap in one is a ripple in the others.
    if not one_bump and known_logits(smooth_range(curves, logits), visible).min() < DEEPEST:
        known[:] = 0
    return data.assign(known_variable(known)).assign_attrs(settings=to_json(settings))
