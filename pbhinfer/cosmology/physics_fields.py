"""The one declaration of each field of `Physics`. Flags, run-file keys and priors follow from it.

It loads no numerical library, so that `pbhinfer --help` is instant.
"""

from dataclasses import dataclass, field, fields
from typing import Any, Literal, NamedTuple, TypeVar

from pbhinfer.cosmology.units import G_STAR, OMEGA_DM_H2

T = TypeVar("T")


class About(NamedTuple):
    """What is known of one field.

    Attributes:
        help, metavar: For its flag.
        symbol: In LaTeX, for a number. Any other value is named by `words`.
        limits: The range of a number.
        linear_scale: As in `Parameter`. An emulator can learn only a field that has one.
        is_map: Whether it is a non-Gaussian map, which the induced waves feel too.
    """

    help: str
    metavar: str = "X"
    symbol: str = ""
    words: str = ""
    limits: tuple[float, float] | None = None
    linear_scale: float | None = None
    is_map: bool = False
    in_the_paper: bool = False


def _declared(default: T, about: About) -> T:
    return field(default=default, metadata={"about": about})


def _map(text: str, symbol: str, limits: tuple[float, float], linear_scale: float) -> float:
    return _declared(0.0, About(text, symbol=symbol, limits=limits, linear_scale=linear_scale, is_map=True))


@dataclass(frozen=True, kw_only=True)
class PhysicsFields:
    mass_coefficient: float | None = _declared(
        None,
        About(
            "K of critical collapse.  [default: 6; 1 for peaks-bare and ps-compaction]",
            symbol=r"\kappa",
            in_the_paper=True,
        ),
    )
    critical_exponent: float = _declared(
        0.36, About("gamma of critical collapse.", symbol=r"\gamma", limits=(0.1, 1.0), in_the_paper=True)
    )
    compaction_threshold: float = _declared(
        0.4, About("On the averaged compaction function.", symbol=r"\bar{C}_\mathrm{th}", in_the_paper=True)
    )
    omega_dm_h2: float = _declared(
        OMEGA_DM_H2, About("Dark-matter density today.", symbol=r"\Omega_\mathrm{DM} h^2", in_the_paper=True)
    )
    g_star: float | Literal["standard-model"] = _declared(
        G_STAR,
        About(
            "Degrees of freedom: a number, or standard-model.",
            symbol="g_*",
            words="Standard Model $g_*$",
            in_the_paper=True,
        ),
    )
    qcd: bool = _declared(
        False, About("Lower the threshold during the QCD crossover.", words="QCD crossover")
    )
    threshold_table: object = _declared(
        None,
        About(
            "A table of horizon mass and threshold ratio. It sets --qcd.", "FILE", words="tabulated threshold"
        ),
    )
    f_nl: float = _map("Local non-Gaussianity.", r"f_\mathrm{NL}", (-10.0, 100.0), 1.0)
    g_nl: float = _map("Its cubic term.", r"g_\mathrm{NL}", (-100.0, 1e4), 3.0)
    log_map: float = _map("c in R = -ln(1 - c g) / c; 3 is ultra-slow roll.", "c", (-10.0, 20.0), 2.0)
    local_map: Any = _declared(
        None, About("Your own map R = F(g).", "FILE.py:FUNCTION", words="tabulated local map", is_map=True)
    )
    threshold_rule: str = _declared(
        "average", About("average or shape.", "NAME", words="shape-dependent threshold")
    )


ABOUT: dict[str, About] = {item.name: item.metadata["about"] for item in fields(PhysicsFields)}
MAPS = tuple(name for name, about in ABOUT.items() if about.is_map)
MAP_LIMITS = {name: limits for name in MAPS if (limits := ABOUT[name].limits)}
# The numbers of collapse on which a prior may be put, with the ranges that it may have.
COLLAPSE_LIMITS = {"compaction_threshold": (0.05, 0.66), "mass_coefficient": (1e-3, 1e3)}
BEYOND_THE_PAPER = tuple(name for name, about in ABOUT.items() if not about.in_the_paper)
