"""A BibTeX file of what finished runs rest on."""

import re
from collections.abc import Iterator, Mapping, Sequence

from pbhinfer.base.records import RunRecord, TermRecord
from pbhinfer.cosmology.physics_fields import MAP_LIMITS
from pbhinfer.inference.derived import quantity
from pbhinfer.observations.detectors.mock_data import MockData
from pbhinfer.observations.distortion import MuDistortionLimit
from pbhinfer.observations.limits.catalogue import titles_of
from pbhinfer.observations.limits.constraint import Constraint
from pbhinfer.observations.merger_limit import MergerRateLimit
from pbhinfer.observations.pulsar_timing import PulsarTiming
from pbhinfer.observations.terms import WAVE_PAPERS
from pbhinfer.observations.waves.cross_correlation import CrossCorrelation
from pbhinfer.observations.waves.limit import GravitationalWaveLimit
from pbhinfer.observations.waves.n_eff import NEffLimit
from pbhinfer.reports.latex import as_text, cite_key
from pbhinfer.sampler.posterior import recorded_physics

# By paper: the authors, and what the paper gives. A field that has not been looked up is left out.
_METHODS = {
    "arXiv:1705.05567": (
        "Carr and Raidal and Tenkanen and Vaskonen and Veermae",
        "limits on extended mass functions",
    ),
    "arXiv:1202.3665": ("Foreman-Mackey and Hogg and Lang and Goodman", "the sampler emcee"),
    "arXiv:2303.07980": ("Musco and Jedamzik and Young", "the threshold during the QCD crossover"),
    "arXiv:2209.05959": (
        "Franciolini and Musco and Pani and Urbano",
        "the threshold during the QCD crossover",
    ),
    "arXiv:1606.07494": ("Borsanyi and others", "the Standard Model's degrees of freedom"),
    "arXiv:1907.13311": ("Escriva and Germani and Sheth", "the threshold that follows the profile's shape"),
    "arXiv:1804.08577": ("Kohri and Terada", "induced gravitational waves"),
    "arXiv:2105.01659": ("Adshead and Lozanov and Weiner", "non-Gaussian induced waves"),
    "arXiv:1803.01944": ("Robson and Cornish and Liu", "the noise of a detector in space"),
    "arXiv:1906.09244": ("Caprini and others", "the noise of a detector in space"),
    "arXiv:2103.14598": ("Karnesis and others", "the galactic foreground"),
    "arXiv:1203.2681": ("Chluba and Erickcek and Ben-Dayan", "the mu distortion"),
    "arXiv:1812.01930": ("Raidal and others", "merger rates"),
    "arXiv:2012.02786": ("Hutsi and others", "merger rates"),
}
# A file of format 3 or earlier records only the class of each term.
_EARLIER = (
    Constraint,
    MuDistortionLimit,
    MergerRateLimit,
    PulsarTiming,
    GravitationalWaveLimit,
    CrossCorrelation,
    NEffLimit,
    MockData,
)
_BY_CLASS = {kind.__name__: kind.references for kind in _EARLIER}
_PEAKS_THEORY = {
    "author": "Pi, Shi and Sasaki, Misao and Takhistov, Volodymyr and Wang, Jianing",
    "title": "{Primordial Black Hole Formation from Power Spectrum with Finite-width}",
    **{"journal": "JCAP", "volume": "09", "pages": "045", "year": "2025"},
    **{"eprint": "2501.00295", "archivePrefix": "arXiv"},
}
_HEADER = "% pbhinfer knows most of these papers only by number. INSPIRE or ADS has their full entries.\n"


def sources_of(term: TermRecord) -> Sequence[str]:
    return term.get("sources") or re.findall(r"arXiv:\d{4}\.\d{4,5}", " ".join(term.get("notes", ())))


def is_non_gaussian(settings: RunRecord) -> bool:
    return bool(recorded_physics(settings).curvature_map or MAP_LIMITS.keys() & settings["priors"].keys())


def methods_of(settings: RunRecord) -> Iterator[str]:
    physics = (settings["model"] or {}).get("physics", {})
    yield "arXiv:1202.3665"
    if physics.get("qcd") and "threshold_table" not in physics:
        yield from ("arXiv:2303.07980", "arXiv:2209.05959")
    if physics.get("qcd") or physics.get("g_star") == "standard-model":
        yield "arXiv:1606.07494"
    if physics.get("threshold_rule") == "shape":
        yield "arXiv:1907.13311"
    yield from (paper for name in settings.get("derived", ()) for paper in quantity(name).references)
    for term in settings["constraints"]:
        papers = term.get("references", _BY_CLASS.get(term["type"], ()))
        yield from papers
        if WAVE_PAPERS[0] in papers and is_non_gaussian(settings):
            yield "arXiv:2105.01659"


def _entry(kind: str, key: str, fields: Mapping[str, str]) -> str:
    body = "".join(f"  {name} = {{{value}}},\n" for name, value in fields.items())
    return f"@{kind}{{{key},\n{body}}}\n"


def bibliography(runs: Sequence[RunRecord], known: Mapping[str, Sequence[str]]) -> tuple[str, list[str]]:
    """The file's text, and the names of the terms whose files state no source.

    Args:
        runs: The settings of each, and of each judge of their draws.
        known: Further sources, by the hash of a limit's curve, for a file that does not hold them.
    """
    uses: dict[str, dict[str, None]] = {}
    unsourced: dict[str, None] = {}
    for run in runs:
        for paper in methods_of(run):
            use = _METHODS[paper][1] if paper in _METHODS else "the method of a likelihood term"
            uses.setdefault(paper, {})[use] = None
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
        fields = {"author": _METHODS[source][0]} if source in _METHODS else {"key": cite_key(source)}
        if scheme.lower() == "arxiv":
            fields |= {"eprint": as_text(number), "archivePrefix": "arXiv"}
        elif scheme.lower() == "doi":
            fields["doi"] = re.sub(r"[{}\\]", "", number)
        # The standard styles print neither of those fields.
        fields |= {"howpublished": as_text(source), "note": "Source of " + "; ".join(used)}
        entries.append(_entry("misc", cite_key(source), fields))
    comments = [f"% No source is stated for {as_text(name)}. Add one.\n" for name in unsourced]
    return "\n".join([_HEADER, *entries, *comments]), list(unsourced)
