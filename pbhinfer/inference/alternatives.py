"""Several theories in the place of one model. A theory is a method with its window, Xi, threshold and
physics."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import TypeVar, cast

import numpy as np

from pbhinfer.base.cautions import Caution, merged
from pbhinfer.base.errors import InputError, recorded, warn
from pbhinfer.base.records import ModelRecord
from pbhinfer.inference.evaluation import Batch, rows_of, size_of
from pbhinfer.io.text import one_line
from pbhinfer.models.peaks.diagnostics import WEAK_DAMPING
from pbhinfer.models.protocol import Model, Predictor, as_model

T = TypeVar("T")
Several = Sequence[Predictor] | Mapping[str, Predictor]  # a dictionary gives them labels
TRIED = 16  # points at which a theory is tested for whether it applies


def is_several(given: object) -> bool:
    return isinstance(given, list | tuple | Mapping)


def alternatives(given: Several) -> dict[str, Model]:
    """Return the models by their labels."""
    listed = [as_model(one) for one in (given.values() if isinstance(given, Mapping) else given)]
    models = [model for model in listed if model is not None]
    if not models or len(models) < len(listed):
        raise InputError("A list of theories needs one model or more, and cannot hold None.")
    names = map(one_line, given) if isinstance(given, Mapping) else labels_of([m.settings() for m in models])
    return dict(zip(distinct_labels(names), models, strict=True))


def labels_of(records: Sequence[ModelRecord]) -> list[str]:
    """Name each theory by its method and window, and by whatever else tells it from another with those."""
    starts = [_method_and_window(record) for record in records]
    details = [
        {"xi": record.get("xi"), "threshold": record.get("threshold"), **record.get("physics", {})}
        for record in records
    ]
    labels = []
    for start, own in zip(starts, details, strict=True):
        rivals = [other for name, other in zip(starts, details, strict=True) if name == start]
        differing = [name for name, value in own.items() if any(one.get(name) != value for one in rivals)]
        words = [_setting(name, own[name]) for name in differing if own[name] not in (None, False)]
        labels.append(", ".join([start, *words]))
    return labels


def _method_and_window(record: ModelRecord) -> str:
    method = record.get("method", "a model of your own").removesuffix("-fast")
    return one_line(", ".join(filter(None, [method, record.get("window")])))


def _setting(name: str, value: object) -> str:
    if isinstance(value, float | int) and value is not True:
        return f"{name} = {value:.6g}"
    return f"{name} = {value}" if isinstance(value, str) else name


def refuse_to_override(models: Mapping[str, Model], names: Iterable[str]) -> None:
    """Refuse one value or prior for all theories, of a setting that tells some of them apart."""
    labels = labels_of([model.settings() for model in models.values()])
    for name in names:
        if any(f", {name} = " in label for label in labels):
            raise InputError(
                f"The theories differ in {name}, so it cannot also be given for all. Leave it out."
            )


def distinct_labels(labels: Iterable[str]) -> list[str]:
    labels = list(labels)
    if twice := [label for label in labels if labels.count(label) > 1]:
        raise InputError(
            f"Two theories are both {twice[0]!r}. Leave one out, or give each a label of its own."
        )
    return labels


@contextmanager
def under(label: str) -> Iterator[list[Caution]]:
    """Hold back a theory's warnings, and name it in any error."""
    try:
        with recorded() as said:
            yield said
    except InputError as error:
        raise error._within(f"Under the theory {label}") from None


def for_each(
    given: Predictor | Several | None, job: Callable[[Predictor | None], T], names: Iterable[str] = ()
) -> tuple[dict[str, T], list[Caution]]:
    """Return a job's results by label, and their cautions, of which it also warns. One model is as it is."""
    if not is_several(given):
        return {"": job(cast(Predictor | None, given))}, []
    results: dict[str, T] = {}
    said: dict[str, list[Caution]] = {}
    models = alternatives(cast(Several, given))
    refuse_to_override(models, names)
    for label, model in models.items():
        with under(label) as said[label]:
            results[label] = job(model)
    notes = attributed(said)
    warn(*notes)
    return results, notes


def attributed(said: Mapping[str, Iterable[str]]) -> list[Caution]:
    """Return each caution once. One that does not hold under every theory names those under which it does."""
    owners: dict[str, list[str]] = {}
    own = {label: merged(cautions) for label, cautions in said.items()}
    for label, cautions in own.items():
        for caution in cautions:
            owners.setdefault(caution, []).append(label)
    every: dict[str, Caution] = {caution: caution for cautions in own.values() for caution in cautions}
    return [
        every[text] if len(labels) == len(said) else every[text].introduced(f"Under {listed(labels)}:")
        for text, labels in owners.items()
    ]


def listed(labels: Iterable[str]) -> str:
    return "; ".join(labels)


def misfit(cautions: Iterable[Caution]) -> Caution | None:
    """Return the caution, if there is one, by which a theory says that it does not apply to a spectrum."""
    return next(
        (caution for caution in cautions if WEAK_DAMPING in caution or caution.brief == "no PBHs form"), None
    )


def refuse_a_misfit(model: Model, points: Batch) -> None:
    """Refuse a theory that does not apply to some points. One at which the spectrum fails tells nothing."""
    window = model.smoothing()
    if window is None or window.name in ("gaussian", "k-tophat"):  # these damp every spectrum enough
        return
    points = {name: values for name, values in points.items() if name in model.ranges}
    for row in range(min(size_of(points), TRIED)):
        with recorded() as said, suppress(InputError):
            model.predict(**rows_of(points, np.array([row])))
        if caution := misfit(one for one in said if WEAK_DAMPING in one):
            raise InputError(
                f"It does not apply over these priors. {caution.fact}", "Leave it out, or narrow the priors."
            )
