"""What is known about the files of PBHbounds (B. Kavanagh, DOI 10.5281/zenodo.3538999), by name."""

from collections.abc import Iterable
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path

from pbhinfer.base.records import TermRecord

UNFINISHED = ".unfinished"  # a folder that marks a download until it is whole
# The limits of the main plot, each with the name that a reader knows it by.
TITLES = {
    "EGRB": "gamma-ray background", "511keV-DeLaTorreLuque2024": "511 keV line",
    "CMBevap": "CMB (evaporation)",
    "EDGESevap-Mittal2021": "21 cm (evaporation)", "Voyager": "Voyager 1", "INTEGRAL": "INTEGRAL",
    "LeoTevap": "Leo T (evaporation)", "SuperK": "Super-Kamiokande", "Comptel": "COMPTEL", "AMS": "AMS-02",
    "Xrayevap": "X-rays (evaporation)", "LyaEvap-Khan2025": "Lyman-alpha (evaporation)", "OGLE": "OGLE",
    "OGLE-highcadence": "OGLE high cadence", "SNe": "supernova lensing", "M": "MACHO", "HSC": "Subaru HSC",
    "EROS": "EROS", "Icarus": "Icarus", "Microlensing-LongDuration": "long microlensing",
    "Quasars-Xray": "quasar lensing", "FRB-Leung2022": "fast radio bursts", "Radio": "radio (accretion)",
    "CMB": "CMB (accretion)", "EDGES": "21 cm (accretion)", "X-ray": "X-rays (accretion)",
    "LeoT": "Leo T (accretion)", "WideBinaries": "wide binaries", "UFdwarfs": "dwarf galaxies",
    "LIGO": "LIGO mergers", "LIGO-SGWB-O2": "LIGO O2 background", "LIGO-SGWB-O3": "LIGO O3 background",
    "LIGO-subsolar": "LIGO subsolar",
}  # fmt: skip
MAIN_PLOT = tuple(TITLES)
SOURCES = {"OGLE": ("arXiv:2403.02386",)}  # of files that give no number
OLD_PULSARS = "PTA (2018)"  # arXiv:1811.11158, from before any signal was seen
COLUMNS = {"OGLE": 2, "Xrayevap": 5}  # the ones that the main plot uses
# These have a column for each of several assumptions, and upstream reads the second unless told otherwise.
_VARIANTS = ("OGLE", "Xrayevap", "Xraylensing-NICER", "Xraylensing-*-proj")

_OTHER_LIMITS = (
    "511keV", "CMB-Agius2024", "EDGESevap-Clark2018", "EDGESevap-Saha2021", "FRB", "K", "LIGO-HMR",
    "LIGO-SGWB-O1-O2-O3", "LIGO-perturbed", "LIGO-unperturbed", "Leo-I", "LyaEvap-Saha2024_conservative",
    "LyaEvap-Saha2024_photoheating", "Lyalphaforest", "OGLE-2019", "Quasars", "Voyager-DeLaTorreLuque2024",
    "Xrayevap-DeLaTorreLuque2024", "Xraylensing-NICER",
)  # fmt: skip

_CAUTIONS = {
    "a projection, not a measurement": (
        "3G-GW-1y", "3G-GW-10y", "FL-small", "GECCO", "GRB-parallax", "GW-Lensing", "PBH-EMRIs",
        "PTA-Doppler", "PTA-Shapiro", "SKA", "WhiteDwarfmicro", "Xraylensing-*-proj",
    ),
    "discredited": ("FL", "NS", "WD"),
    "an envelope of other files, so using it with them counts their data twice": (
        "Accretion", "Dynamical", "Evaporation", "GWs", "Microlensing",
    ),
    "based on the disputed EDGES signal": ("EDGES*",),
    "a hint of a signal, not a limit": ("OGLE-hint",),
    "derived with a spectrum and an abundance formula of its own": ("NANOGrav",),
}  # fmt: skip

# The curves of its folder PowerSpectrum that are limits on P(k): each one's name, and
# whether it is a projection.
SPECTRUM_CURVES = {
    **{"planck": ("Planck", False), "Lyman-alpha": ("Lyman-alpha", False), "FIRAS": ("FIRAS", False)},
    "PTA": (OLD_PULSARS, False),
    **{name: (name, True) for name in ("PIXIE", "SKA", "LISA", "BBO")},
}

# Limits that rest, wholly or in part, on the same observations. Grouping too many only loosens a result.
_GROUPS = {
    "gamma-ray background": ("EGRB", "Comptel", "Xrayevap"),
    "INTEGRAL": ("INTEGRAL", "511keV*"),
    "Voyager": ("Voyager*",),
    "Planck": ("CMB", "CMB-Agius2024", "CMBevap"),
    "EDGES": ("EDGES*",),
    "Leo T": ("LeoT", "LeoTevap"),
    "Lyman-alpha": ("LyaEvap-*",),
    "OGLE": ("OGLE", "OGLE-*"),
    "EROS and MACHO": ("EROS", "M", "Microlensing-LongDuration"),
    "quasars": ("Quasars", "Quasars-Xray"),
    "fast radio bursts": ("FRB", "FRB-Leung2022"),
    "LIGO": ("LIGO", "LIGO-*"),
}


@cache
def registry() -> dict[str, str]:
    """The SHA-256 of each file at the pinned commit, by its path. Upstream replaces curves under one name."""
    lines = Path(__file__).with_name("pbhbounds.sha256").read_text().splitlines()
    return {name: digest for digest, name in (line.split(maxsplit=1) for line in lines)}


def titles_of(records: Iterable[TermRecord]) -> dict[str, str]:
    """Return what readers call each limit of PBHbounds among some terms, by its name."""
    pinned = set(registry().values())
    ours = [
        r for r in records if r["name"] in TITLES and (r.get("collection") or r.get("file_sha256") in pinned)
    ]
    return {record["name"]: TITLES[record["name"]] for record in ours}


def is_unfinished(root: Path) -> bool:
    """Release 0.2 left no mark, but only the first of the files, in order."""
    there = [(root / name).is_file() for name in registry()]
    is_a_start = there[0] and not all(there) and there == sorted(there, reverse=True)
    return (root / UNFINISHED).exists() or (is_a_start and not (root / ".git").exists())


def _matching(table: dict[str, tuple[str, ...]], stem: str) -> list[str]:
    return [key for key, patterns in table.items() if any(fnmatchcase(stem, pattern) for pattern in patterns)]


def is_known(stem: str) -> bool:
    return stem in MAIN_PLOT or stem in _OTHER_LIMITS or bool(_matching(_CAUTIONS, stem))


def has_variants(stem: str) -> bool:
    return any(fnmatchcase(stem, pattern) for pattern in _VARIANTS)


def group(stem: str) -> str | None:
    return next(iter(_matching(_GROUPS, stem)), None) if is_known(stem) else None


def cautions(stem: str) -> list[str]:
    return [f"caution: in PBHbounds, {stem} is {text}" for text in _matching(_CAUTIONS, stem)]
