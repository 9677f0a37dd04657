"""Primordial black hole abundances from peaks theory: exact solver, emulator and inference.

Wavenumbers are in 1/Mpc and masses in solar masses, unless a name says otherwise. Only the names that
this module exports are public. Each is imported on first use, so that `import pbhinfer` is instant.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)  # the names are in __init__.pyi
