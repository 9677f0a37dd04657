"""Compute the shipped tables of non-Gaussian waves again. It takes about half an hour on two cores.

python training/wave_tables.py [FAMILY ...]
"""

import sys

import numpy as np
import xarray as xr

from pbhinfer.base.parallel import completed
from pbhinfer.io import netcdf
from pbhinfer.io.workers import workers
from pbhinfer.observations.waves.shipped_tables import LAYOUTS, PATH

if __name__ == "__main__":
    data = xr.load_dataset(PATH).drop_attrs() if PATH.exists() else xr.Dataset()
    with workers(None) as pool:
        for name in sys.argv[1:] or LAYOUTS:
            rows = dict(completed(pool, LAYOUTS[name].row, dict(enumerate(LAYOUTS[name].nodes()))))
            table = np.array([rows[index] for index in sorted(rows)], dtype=np.float32)
            data = data.drop_vars(name, errors="ignore").assign(
                {name: ((f"{name} shape", f"{name} node"), table)}
            )
            netcdf.write(PATH, "wave table", {"/": data}, overwrite=True)
