"""What is known about the files of PBHbounds (B. Kavanagh, DOI 10.5281/zenodo.3538999), by name."""

from fnmatch import fnmatchcase
from pathlib import Path

UNFINISHED = ".unfinished"  # a folder that marks a download until it is whole
MAIN_PLOT = (
    "EGRB", "511keV-DeLaTorreLuque2024", "CMBevap", "EDGESevap-Mittal2021", "Voyager", "INTEGRAL",
    "LeoTevap", "SuperK", "Comptel", "AMS", "Xrayevap", "LyaEvap-Khan2025", "OGLE", "OGLE-highcadence",
    "SNe", "M", "HSC", "EROS", "Icarus", "Microlensing-LongDuration", "Quasars-Xray", "FRB-Leung2022",
    "Radio", "CMB", "EDGES", "X-ray", "LeoT", "WideBinaries", "UFdwarfs", "LIGO", "LIGO-SGWB-O2",
    "LIGO-SGWB-O3", "LIGO-subsolar",
)  # fmt: skip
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

# The curves of its folder PowerSpectrum that are limits on P(k), and whether each is a projection.
SPECTRUM_CURVES = {
    **dict.fromkeys(("planck", "Lyman-alpha", "FIRAS", "PTA"), False),
    **dict.fromkeys(("PIXIE", "SKA", "LISA", "BBO"), True),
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


def registry() -> dict[str, str]:
    """The SHA-256 of each file at the pinned commit, by its path. Upstream replaces curves under one name."""
    lines = Path(__file__).with_name("pbhbounds.sha256").read_text().splitlines()
    return {name: digest for digest, name in (line.split(maxsplit=1) for line in lines)}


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
