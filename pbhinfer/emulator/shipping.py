"""The emulators that come with the package."""

from functools import cache
from pathlib import Path

SHIPPED = Path(__file__).parent / "shipped"


@cache
def shipped_names() -> tuple[str, ...]:
    return tuple(sorted(path.stem for path in SHIPPED.glob("*.nc")))


def is_shipped(name: object) -> bool:
    return isinstance(name, str) and name.lower() in shipped_names()
