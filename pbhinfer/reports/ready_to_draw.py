"""Importing this loads the libraries and the fonts of the figures, which takes as long as drawing does."""

from importlib import import_module
from io import BytesIO

from pbhinfer.plots import style

for module in ("getdist", "pbhinfer.plots.corner", "pbhinfer.plots.draws", "pbhinfer.reports.figures"):
    import_module(module)
with style.for_files():
    (ax,) = style.framed()
ax.set_xlabel(style.MASS_FUNCTION)
style.styled(style.figure_of(ax).savefig)(BytesIO(), format="pdf")
