"""Emulators of format 1, which knew only the log-normal: its width and Xi were the two dimensions."""

import json

import numpy as np
import xarray as xr

from pbhinfer.emulator.coverage import CORE
from pbhinfer.emulator.layout import shape_variables
from pbhinfer.emulator.process import Kernel
from pbhinfer.io.netcdf import to_json
from pbhinfer.spectra.families.parameter import logarithmic
from pbhinfer.spectra.spectrum import K_RANGE


def upgraded(data: xr.Dataset) -> xr.Dataset:
    """The same emulator in the layout of format 2."""
    attributes = dict(data.attrs)
    settings, shapes = json.loads(attributes["settings"]), np.column_stack([data["delta"], data["xi"]])
    box, start = settings["box"], settings["unreliable_from_delta"]
    dimensions = {name: box[name] for name in ("delta", "xi")}
    # Format 1 has no checksum over its coordinates and attributes, so they are checked against each other.
    if not (
        np.allclose(
            data["amplitude"],
            np.geomspace(box["amplitude"][0], box["amplitude"][1], data.sizes["amplitude"]),
            1e-12,
            0,
        )
        and np.allclose(
            [shapes.min(axis=0), shapes.max(axis=0)], np.transpose([*dimensions.values()]), 0, 1e-8
        )
        and np.array_equal(data["logit"], CORE)
        and attributes["critical_exponent"] == settings["physics"]["critical_exponent"]
    ):
        raise ValueError("its coordinates do not match its settings")

    linear_scales = np.array([attributes.pop("delta_scale"), logarithmic(box["xi"][0])])
    lengths = np.array([attributes.pop("delta_length"), attributes.pop("xi_length")])
    warned = shapes[:, 0] >= (np.inf if start is None else start)
    settings |= {
        "family": "log-normal",
        "space": {"dimensions": dimensions, "fixed": {}, "amplitude": box["amplitude"], "k_star": K_RANGE},
        "cautions": [
            f"From delta = {start:.2g} up, the window {settings['window']!r} damps small scales too weakly, "
            "or the integral has not converged."
        ]
        if warned.any()
        else [],
    }
    variables = shape_variables(shapes, Kernel(linear_scales, lengths, 0.0, 2), np.zeros(len(shapes)), warned)
    variables |= {"drift": ("term", np.zeros(3)), "drift_knee": ("dimension", linear_scales)}
    data = data.drop_vars(["delta", "xi", "k_star"]).assign(variables)
    data.attrs = attributes | {"order": 2, "settings": to_json(settings)}
    return data
