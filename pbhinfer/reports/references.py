"""A BibTeX file of what finished runs rest on."""

import re
from collections.abc import Iterator, Mapping, Sequence

from pbhinfer.base.numerics import Given
from pbhinfer.cosmology.physics import MAP_LIMITS
from pbhinfer.observations.limits.catalogue import titles_of
from pbhinfer.reports.latex import as_text, cite_key
from pbhinfer.sampler.posterior import recorded_physics

# By arXiv number: the authors, and what the paper gives. A field that has not been looked up is left out.
_METHODS = {
    "1705.05567": (
        "Carr and Raidal and Tenkanen and Vaskonen and Veermae",
        "limits on extended mass functions",
    ),
    "1202.3665": ("Foreman-Mackey and Hogg and Lang and Goodman", "the sampler emcee"),
    "2303.07980": ("Musco and Jedamzik and Young", "the threshold during the QCD crossover"),
    "2209.05959": ("Franciolini and Musco and Pani and Urbano", "the threshold during the QCD crossover"),
    "1606.07494": ("Borsanyi and others", "the Standard Model's degrees of freedom"),
    "1907.13311": ("Escriva and Germani and Sheth", "the threshold that follows the profile's shape"),
    "1804.08577": ("Kohri and Terada", "induced gravitational waves"),
    "2105.01659": ("Adshead and Lozanov and Weiner", "non-Gaussian induced waves"),
    "1803.01944": ("Robson and Cornish and Liu", "the noise of a detector in space"),
    "1906.09244": ("Caprini and others", "the noise of a detector in space"),
    "2103.14598": ("Karnesis and others", "the galactic foreground"),
    "1203.2681": ("Chluba and Erickcek and Ben-Dayan", "the mu distortion"),
    "1812.01930": ("Raidal and others", "merger rates"),
    "2012.02786": ("Hutsi and others", "merger rates"),
}
_BY_TERM = {
    "Constraint": ["1705.05567"],
    "MuDistortionLimit": ["1203.2681"],
    "MergerRateLimit": ["1812.01930", "2012.02786"],
    **{
        kind: ["1804.08577", "1606.07494"]
        for kind in ("PulsarTiming", "GravitationalWaveLimit", "CrossCorrelation", "NEffLimit")
    },
    "MockData": ["1804.08577", "1606.07494", "1803.01944", "1906.09244", "2103.14598"],
}
_PEAKS_THEORY = {
    "author": "Pi, Shi and Sasaki, Misao and Takhistov, Volodymyr and Wang, Jianing",
    "title": "{Primordial Black Hole Formation from Power Spectrum with Finite-width}",
    **{"journal": "JCAP", "volume": "09", "pages": "045", "year": "2025"},
    **{"eprint": "2501.00295", "archivePrefix": "arXiv"},
}
_HEADER = "% pbhinfer knows most of these papers only by number. INSPIRE or ADS has their full entries.\n"


def sources_of(term: Given) -> Sequence[str]:
    return term.get("sources") or re.findall(r"arXiv:\d{4}\.\d{4,5}", " ".join(term.get("notes", ())))


def is_non_gaussian(settings: Given) -> bool:
    return bool(recorded_physics(settings).curvature_map or MAP_LIMITS.keys() & settings["priors"].keys())


def methods_of(settings: Given) -> Iterator[str]:
    physics = (settings["model"] or {}).get("physics", {})
    yield "1202.3665"
    if physics.get("qcd") and "threshold_table" not in physics:
        yield from ("2303.07980", "2209.05959")
    if physics.get("qcd") or physics.get("g_star") == "standard-model":
        yield "1606.07494"
    if physics.get("threshold_rule") == "shape":
        yield "1907.13311"
    for term in settings["constraints"]:
        yield from (numbers := _BY_TERM.get(term["type"], ()))
        if "1804.08577" in numbers and is_non_gaussian(settings):
            yield "2105.01659"


def _entry(kind: str, key: str, fields: Mapping[str, str]) -> str:
    body = "".join(f"  {name} = {{{value}}},\n" for name, value in fields.items())
    return f"@{kind}{{{key},\n{body}}}\n"


def bibliography(runs: Sequence[Given], known: Mapping[str, Sequence[str]]) -> tuple[str, list[str]]:
    """The file's text, and the names of the terms whose files state no source.

    Args:
        runs: The settings of each, and of each judge of their draws.
        known: Further sources, by the hash of a limit's curve, for a file that does not hold them.
    """
    uses: dict[str, dict[str, None]] = {}
    unsourced: dict[str, None] = {}
    for run in runs:
        for number in methods_of(run):
            uses.setdefault(f"arXiv:{number}", {})[_METHODS[number][1]] = None
        for term in run["constraints"]:
            sources = sources_of(term) or known.get(term.get("curve_sha256", ""), ())
            for source in sources:
                uses.setdefault(source, {})[
                    f"the limit {as_text(titles_of([term]).get(term['name'], term['name']))}"
                ] = None
            if not sources and term.keys() & {"curve_sha256", "data_sha256", "bins_sha256", "noise_sha256"}:
                unsourced[term["name"]] = None
    version = f"Version {as_text(runs[0]['version'])}"
    ours = {"author": "{The pbhinfer developers}", "title": "pbhinfer", "note": version}
    entries = [_entry("misc", "pbhinfer", ours)]
    if any(run["model"] for run in runs):
        entries.insert(0, _entry("article", "arXiv:2501.00295", _PEAKS_THEORY))
    for source, used in uses.items():
        scheme, _, number = source.partition(":")
        fields = {"author": _METHODS[number][0]} if number in _METHODS else {"key": cite_key(source)}
        fields |= {"eprint": number, "archivePrefix": "arXiv"} if scheme == "arXiv" else {"doi": number}
        # The standard styles print neither of those fields.
        fields |= {"howpublished": as_text(source), "note": "Source of " + "; ".join(used)}
        entries.append(_entry("misc", cite_key(source), fields))
    comments = [f"% No source is stated for {as_text(name)}. Add one.\n" for name in unsourced]
    return "\n".join([_HEADER, *entries, *comments]), list(unsourced)
