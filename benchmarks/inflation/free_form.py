"""Spectra that no one emulator covers."""

import numpy as np


def two_bumps(k, area_1, k_1, area_2, k_2):
    return sum(
        area * np.exp(-2 * np.log(k / centre) ** 2) / np.sqrt(np.pi / 2)
        for area, centre in ((area_1, k_1), (area_2, k_2))
    )


def eight_nodes(k, p1, p2, p3, p4, p5, p6, p7, p8):
    return 10 ** np.interp(
        np.log10(k), [4, *np.linspace(6, 8.5, 8), 10.5], [-9, p1, p2, p3, p4, p5, p6, p7, p8, -9]
    )
