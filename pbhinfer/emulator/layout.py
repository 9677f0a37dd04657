"""The arrays of an emulator's file, on which training and prediction must agree."""

import numpy as np

from pbhinfer.base.numerics import FloatArray
from pbhinfer.emulator.process import Kernel

NEGLIGIBLE = -30.0  # log10 f_tot at k_* = 1.56e13, below which errors are not counted
# With the QCD crossover, the scales that are learned are those below which lies the share Phi(z) of f_tot.
Z = np.linspace(-9.5, 9.5, 39)  # the crossover can lift a share of exp(-30) to the top at f_tot = 1e-30
# Each is a function of z. y is ratio^2 - 1, the ratio being that of the threshold to its plain value.
QUANTITIES = {
    "ln_radius": "mean of ln(k_* r_m)",
    "spread": "standard deviation of ln r_m",
    "response": "amplitude times d ln f / dy",
    "curvature": "amplitude times half of the second derivative",
    "ln_mass": "mean of ln(M / M_H), M_H being the horizon mass at 1 / r_m",
    "mass_response": "its change with y",
    "significance": "v_th times the root of the amplitude",
}
SUMMARY = (
    "log10_f_tot without the crossover",
    "v_II / v_th",
    "argument of the BBKS function over v",
    "variance of ln M between the widths of one scale",
)


def about(text: str) -> dict[str, str]:
    return {"units": "1", "long_name": text}


def known_variable(known: FloatArray) -> dict[str, object]:
    text = "how far the logit of the light and of the heavy tail is known"
    return {"known_logits": (("amplitude", "tail"), known, about(text))}


def shape_variables(
    shapes: FloatArray, kernel: Kernel, pivot: FloatArray, warned: FloatArray
) -> dict[str, object]:
    return {
        "shapes": (("shape", "dimension"), shapes, about("the training shapes")),
        "knee": ("dimension", kernel.linear_scales, about("an input is asinh(value / knee) / length")),
        "length": ("dimension", kernel.lengths, about("the kernel's length scales")),
        "pivot": ("shape", pivot, about("ln of the spectrum's own k_* over the reference")),
        "warned": ("shape", warned.astype("i1"), about("1 where the solver warned")),
    }
