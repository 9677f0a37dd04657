"""Emulators of earlier formats. They are upgraded on loading, and nothing else knows of them."""

import json

import numpy as np
import xarray as xr

from pbhinfer.emulator.coverage import CORE, DEEPEST, SCALE_LOGITS, known_logits, smooth_range, visible_depth
from pbhinfer.emulator.layout import SUMMARY, known_variable, shape_variables
from pbhinfer.emulator.process import Kernel
from pbhinfer.io.netcdf import to_json
from pbhinfer.spectra.families.parameter import logarithmic
from pbhinfer.spectra.spectrum import K_RANGE

ONE_G_STAR = (
    "This emulator is of an earlier release, which took the Standard Model's g_* at k_star for PBHs of every "
    "mass. Below k = 1e10 / Mpc, masses and f can be off by tens of percent. Train it again."
)


def upgraded(data: xr.Dataset) -> xr.Dataset:
    """An emulator of any format, in today's layout."""
    for step in (_from_1, _from_2)[data.attrs["format_version"] - 1 :]:
        data = step(data)
    return data


def _from_1(data: xr.Dataset) -> xr.Dataset:
    """Format 1 knew only the log-normal: its width and Xi were the two dimensions."""
    attributes = dict(data.attrs)
    settings = json.loads(attributes["settings"])
    shapes = np.column_stack([data["delta"], data["xi"]])
    box = settings["box"]
    start = settings["unreliable_from_delta"]
    dimensions = {name: box[name] for name in ("delta", "xi")}
    # Format 1 has no checksum over its coordinates and attributes, so they are checked against each other.
    amplitudes = np.geomspace(box["amplitude"][0], box["amplitude"][1], data.sizes["amplitude"])
    ends = [shapes.min(axis=0), shapes.max(axis=0)]
    if not (
        np.allclose(data["amplitude"], amplitudes, 1e-12, 0)
        and np.allclose(ends, np.transpose([*dimensions.values()]), 0, 1e-8)
        and np.array_equal(data["logit"], CORE)
        and attributes["critical_exponent"] == settings["physics"]["critical_exponent"]
    ):
        raise ValueError("its coordinates do not match its settings")

    linear_scales = np.array([attributes.pop("delta_scale"), logarithmic(box["xi"][0])])
    lengths = np.array([attributes.pop("delta_length"), attributes.pop("xi_length")])
    warned = shapes[:, 0] >= (np.inf if start is None else start)
    space = {"dimensions": dimensions, "fixed": {}, "amplitude": box["amplitude"], "k_star": K_RANGE}
    settings |= {"family": "log-normal", "space": space, "cautions": []}
    if warned.any():
        settings["cautions"].append(
            f"From delta = {start:.2g} up, the window {settings['window']!r} damps small scales too weakly, "
            "or the integral has not converged."
        )
    variables = shape_variables(shapes, Kernel(linear_scales, lengths, 0.0, 2), np.zeros(len(shapes)), warned)
    variables |= {"drift": ("term", np.zeros(3)), "drift_knee": ("dimension", linear_scales)}
    data = data.drop_vars(["delta", "xi", "k_star"]).assign(variables)
    data.attrs = attributes | {"order": 2, "settings": to_json(settings)}
    return data


def _from_2(data: xr.Dataset) -> xr.Dataset:
    """Format 2 did not record how much of the mass function it knows, but its stored curves show that."""
    settings = json.loads(data.attrs["settings"])
    one_bump = isinstance(settings["family"], str)  # a built-in family
    if not one_bump:
        settings["family"]["original_values"] = settings["family"].pop("unmoved")
    ln_f = data.attrs["ceiling"] - np.exp(data["abundance"].values) / data["amplitude"].values
    visible = visible_depth(ln_f)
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
