"""Families that users give as a Python function."""

import inspect
import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from pbhinfer.base.errors import InputError, finite
from pbhinfer.base.numerics import BoolArray, FloatArray, Function, call_on_array
from pbhinfer.base.progress import Progress
from pbhinfer.base.records import FamilyRecord
from pbhinfer.spectra.cmb import CMB_K, cmb_values
from pbhinfer.spectra.families.family import MODEL_NAMES, Curve, Family, Values
from pbhinfer.spectra.families.parameter import Range, users_parameter
from pbhinfer.spectra.families.probing import REFERENCE, SAME_PBHS, FineSample, curve_hash, rescaling_error
from pbhinfer.spectra.families.search import Search
from pbhinfer.spectra.spectrum import (
    AMPLITUDE_RANGE,
    FUNCTION_RANGE,
    K_RANGE,
    HugePowerError,
    Spectrum,
    check_power,
)
from pbhinfer.spectra.tabulated import FunctionSpectrum

BEYOND_K_STAR = 1e8  # a function is followed at least this far on each side of its k_star
NEAR_K_STAR = math.log(BEYOND_K_STAR) / 2
KEPT_SHAPES = 32


def spelled(values: Values) -> str:
    return ", ".join(f"{name} = {value:.9g}" for name, value in values.items())


class Answer(NamedTuple):
    """What a call of a user's function has given, and whether it took all k at once."""

    power: FloatArray
    outputs: dict[str, float]
    at_once: bool


@lru_cache(maxsize=16)
def _every_scale(ends: Range) -> FloatArray:
    return np.geomspace(*ends, math.ceil(32 * math.log(ends[1] / ends[0])))


class SpectrumError(InputError):
    """A user's function has failed. The message says where."""

    @classmethod
    def of(cls, error: Exception, name: str, values: Values) -> "SpectrumError":
        if isinstance(error, SpectrumError):
            return error
        reason = str(error) if isinstance(error, InputError) else f"{error!r}."
        return cls(f"The spectrum {name} failed at {spelled(values)}: {reason}")


@contextmanager
def _blaming(name: str, values: Values) -> Iterator[None]:
    try:
        yield
    except SpectrumError:
        raise
    except Exception as error:
        raise SpectrumError.of(error, name, values) from error


@dataclass(frozen=True)
class _Power:
    """A user's P(k) at one point of their parameters. It is zero outside `ends`."""

    function: Function
    name: str
    values: Values
    ends: tuple[float, float]
    centres: FloatArray
    names_pivot: bool = False
    rows = np.zeros(0)

    def __call__(self, k: FloatArray) -> FloatArray:
        inside = np.clip(k, *self.ends)
        with _blaming(self.name, self.values):
            power = call_on_array(self.function, inside)
            check_power(inside, power)
        return power * (k == inside)

    def ln_pivot(self, highest: float) -> float:
        """The parameter k_star is the paper's k_*, unless the peak is too far away for that."""
        near = (
            self.names_pivot and self.centres.size and abs(math.log(self.centres[0]) - highest) < NEAR_K_STAR
        )
        return math.log(self.centres[0]) if near else highest


def _without_outputs(result: object, outputs: dict[str, float]) -> Any:
    """Return what a function gave. If that was a pair with a dictionary, the numbers go into `outputs`."""
    match result:
        case (first, Mapping() as more):
            outputs.update({name: finite(f"Its output {name}", value) for name, value in more.items()})
            return first
    return result


class _OneByOne(Family):
    """A function's spectra, each sampled on its own. The latest are kept, for the solver and the terms."""

    def __init__(self, family: Family) -> None:
        super().__init__(family.name, family.parameters.values(), family.defaults)
        self._family = family
        self._kept = dict[Hashable, Spectrum]()

    def curve(self, values: Values) -> Curve:
        return self._family.curve(values)

    def outputs_at(self, values: Values) -> dict[str, float]:
        return self._family.outputs_at(values)

    def spectrum(self, values: Values) -> Spectrum:
        if (spectrum := self._kept.get(key := tuple(sorted(values.items())))) is None:
            if len(self._kept) >= KEPT_SHAPES:
                self._kept.clear()
            spectrum = self._kept[key] = self._family.spectrum(values)
        return spectrum


class FromFunction(Family):
    """A function that returns a spectrum, or whose first argument is k and that returns P.

    Either may come in a pair with a dictionary of further numbers, its outputs.

    Args:
        names: The parameters that the user has named. A function with `**keywords` takes any of them.
        k_range: The wavenumbers outside which it is never called, and P is zero.
    """

    function: Callable[..., Any]

    def __init__(
        self, function: Callable[..., Any], names: Iterable[str] = (), k_range: Range | None = None
    ) -> None:
        self.k_range = k_range
        name = getattr(function, "__name__", type(function).__name__)
        names = list(names)
        try:
            arguments = list(inspect.signature(function).parameters.values())
        except (TypeError, ValueError):
            raise InputError(f"The arguments of the spectrum {name} are unknown. Wrap it in a def.") from None
        self.function = function
        self._shared = dict[Hashable, tuple[FineSample, Spectrum]]()
        self._takes_k = bool(arguments) and arguments[0].name == "k" and "k" not in names
        own = []
        defaults = {}
        for argument in arguments[self._takes_k :]:
            if argument.kind is argument.VAR_KEYWORD:
                own += [name for name in names if name != "xi"]
            elif argument.default is argument.empty and argument.kind is not argument.VAR_POSITIONAL:
                if argument.name == "xi" or argument.kind is argument.POSITIONAL_ONLY:
                    raise InputError(
                        f"The spectrum {name} cannot be given its argument {argument.name}. Parameters are "
                        "passed by name, and xi belongs to the filter. Rename it, as in xi_axion."
                    )
                own.append(argument.name)
            elif argument.name != "xi" and _is_number(argument.default):
                own.append(argument.name)
                defaults[argument.name] = np.asarray(argument.default).item()
            elif argument.name != "xi" and argument.name in names:
                own.append(argument.name)
        self._whole = {name for name, value in defaults.items() if isinstance(value, int)}  # such as a count
        super().__init__(name, map(users_parameter, own), defaults)
        self.search = Search(needed=True)
        self.arguments = tuple(argument.name for argument in arguments[self._takes_k :])

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_shared": {}}

    def accepting(self, names: Iterable[str]) -> Family:
        more = [name for name in names if name not in self.parameters and name not in MODEL_NAMES]
        other = FromFunction(self.function, [*self.parameters, *more], self.k_range)
        return other if other.parameters.keys() & more else self

    def curve(self, values: Values) -> Curve:
        return self._curve(values, {})

    def _curve(self, values: Values, outputs: dict[str, float]) -> Curve:
        """Each call of the function leaves its outputs in the dictionary."""
        values = {n: int(v) if n in self._whole and v == int(v) else v for n, v in values.items()}
        if self._takes_k:
            found: Any = lambda k: _without_outputs(self.function(k, **values), outputs)  # noqa: E731
        else:
            with _blaming(self.name, values):
                found = _without_outputs(self.function(**values), outputs)
                if isinstance(found, Spectrum) and not self.k_range:
                    return found
                if not callable(found):
                    raise InputError(
                        f"it returned {found!r}. Return a spectrum, or take k as the first argument."
                    )
        low, high = FUNCTION_RANGE
        k_star = values.get("k_star", 0.0)
        if not K_RANGE[0] <= k_star <= K_RANGE[1]:  # it has none, or uses the name for something else
            return _Power(found, self.name, values, self.k_range or (low, high), np.zeros(0))
        low = max(min(low, k_star / BEYOND_K_STAR), K_RANGE[0])
        high = min(max(high, k_star * BEYOND_K_STAR), K_RANGE[1])
        return _Power(
            found, self.name, values, self.k_range or (low, high), np.array([k_star]), self._takes_k
        )

    def power_at(self, k: FloatArray, values: Values, on_arrays: bool) -> Answer:
        """Return what one call gives.

        Args:
            on_arrays: Whether the function is known to take all k at once. A failure is then not tried again
                with one k at a time.
        """
        outputs: dict[str, float] = {}
        if not isinstance(curve := self._curve(values, outputs), _Power):
            return Answer(curve(k), outputs, True)
        sizes = []

        def counted(at: FloatArray) -> FloatArray:
            sizes.append(np.size(at))
            return curve.function(at)

        if on_arrays:
            with _blaming(self.name, values), np.errstate(all="ignore"):
                power = curve.function(np.clip(k, *curve.ends))
            return Answer(replace(curve, function=lambda _: power)(k), outputs, True)
        power = replace(curve, function=counted)(k)
        return Answer(power, outputs, sizes == [k.size])

    def _answer(self, values: Values) -> Answer:
        """An output may rest on the whole spectrum, so the function gets every scale, and then the CMB's."""
        k = np.append(_every_scale(self.k_range or FUNCTION_RANGE), CMB_K)
        order = np.argsort(k)
        answer = self.power_at(k[order], values, on_arrays=False)
        return answer._replace(power=answer.power[np.argsort(order)[-CMB_K.size :]])

    def is_huge(self, parameters: Mapping[str, FloatArray]) -> BoolArray:
        def at(values: Values) -> bool:
            try:
                curve = self.curve(values)
                if isinstance(curve, _Power):
                    height = curve(_every_scale(curve.ends)).max()
                else:
                    height = self._spectrum_of(curve).amplitude
            except InputError as error:  # any other failure would have stopped a run that came here
                return isinstance(error, HugePowerError)
            return bool(height > AMPLITUDE_RANGE[1])

        return np.array([*map(at, self.each(parameters))], dtype=bool)

    def output_names(self, values: Values) -> list[str]:
        outputs: dict[str, float] = {}
        curve = self._curve(values, outputs)
        if isinstance(curve, _Power):
            curve(_every_scale(curve.ends))
        return list(outputs)

    def outputs_at(self, values: Values) -> dict[str, float]:
        answer = self._answer(values)
        return cmb_values(answer.power) | answer.outputs

    def spectrum(self, values: Values) -> Spectrum:
        return self._spectrum_of(self.curve(values))

    def _spectrum_of(self, curve: Any) -> Spectrum:
        if isinstance(curve, Spectrum):
            return curve
        with _blaming(self.name, curve.values):
            spectrum = FunctionSpectrum(curve, *curve.ends)
        highest = math.log(spectrum.k_star)
        return spectrum if curve.ln_pivot(highest) == highest else spectrum.about(curve.centres[0])

    def for_solver(self, values: Values) -> Spectrum:
        """Sampling a function costs as much as solving it, so one sample serves wherever it only rescales."""
        curve = self.curve(values)
        scaled = {name: value for name, value in REFERENCE.items() if name in values}
        if not scaled or (isinstance(curve, Spectrum) and not curve.sampled):
            return self._spectrum_of(curve)
        gain, shift = (values[name] / scaled[name] if name in scaled else 1.0 for name in REFERENCE)
        with suppress(InputError):  # the function need not be defined at the reference
            reference = {**values, **scaled}
            base = self.curve(reference)
            if min(gain, shift) > 0 and rescaling_error(curve, base, gain, shift) < SAME_PBHS:
                key = *reference.values(), curve_hash(base)
                if shared := self._shared_spectrum(key, base, FineSample.of(curve, gain, shift)):
                    return shared.moved(gain * shared.amplitude, shift * shared.k_star)
        return self._spectrum_of(curve)

    def original(
        self, parameters: Mapping[str, FloatArray], executor: Executor | None, progress: Progress
    ) -> Family:
        return _OneByOne(self)

    def _shared_spectrum(self, key: Hashable, base: Curve, wanted: FineSample) -> Spectrum | None:
        """The spectrum of `base`, if it has the values wanted. The data that a function reads can change."""
        if key not in self._shared or not wanted.forms_the_pbhs_of(self._shared[key][0]):
            if not wanted.forms_the_pbhs_of(sample := FineSample.of(base)):
                return None
            if len(self._shared) >= KEPT_SHAPES:
                self._shared.clear()
            self._shared[key] = sample, self._spectrum_of(base)
        return self._shared[key][1]

    def settings(self) -> FamilyRecord:
        found: FamilyRecord = {"type": "python", "name": self.name, "code_sha256": self._code}
        return found | {"k": list(self.k_range)} if self.k_range else found

    @cached_property
    def _code(self) -> str:
        return self.code().decode()


def _is_number(default: object) -> bool:
    """Python's or numpy's, but no switch."""
    return isinstance(default, int | float | np.number | np.ndarray) and (
        np.ndim(default) == 0 and np.asarray(default).dtype.kind in "iuf"
    )
