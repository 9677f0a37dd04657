"""Tables that are judged one by one, with nothing interpolated between them."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from pbhinfer.base.errors import InputError, one_of
from pbhinfer.spectra.families.family import Family, Values
from pbhinfer.spectra.families.parameter import Parameter
from pbhinfer.spectra.tabulated import Tabulated

ROW = "row"
KEPT = 256  # tables in memory


class Listed(Family):
    """A list of tables as a family, whose one parameter is a table's place. Each is read when needed."""

    learnable = False

    def __init__(self, paths: Sequence[Path], reading: Mapping[str, Any]) -> None:
        super().__init__("the listed tables", [Parameter(ROW)])
        for name in reading:
            one_of("option for reading:", name, ("column", "x_column", "k_unit", "quantity"))
        self._paths = [path.absolute() for path in paths]
        self._reading = reading
        self._read: dict[int, Tabulated] = {}

    def spectrum(self, values: Values) -> Tabulated:
        if (row := int(values[ROW])) not in self._read:
            if len(self._read) >= KEPT:
                self._read.clear()
            self._read[row] = Tabulated.read(self._paths[row], **self._reading)
        return self._read[row]

    def how_read(self) -> str | None:
        for row in range(min(len(self._paths), 10)):
            with suppress(InputError):
                return self.spectrum({ROW: row}).notes[0]
        return None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_read": {}}
