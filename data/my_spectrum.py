"""An example of a user's own family of spectra."""

import numpy as np


def power(k, amplitude, k_star, tilt, cutoff, sharpness=2.0):
    """The CMB's power law, and a bump that rises as k^tilt, levels off at k_star and then is cut off."""
    x = k / k_star
    bump = x**tilt / (1 + x**tilt) * np.exp(-((x / cutoff) ** sharpness))
    return 2.1e-9 * (k / 0.05) ** -0.035 + amplitude * bump
