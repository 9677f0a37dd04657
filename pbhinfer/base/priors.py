"""Priors on one parameter each."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from pbhinfer.base.errors import InputError, finite, positive
from pbhinfer.base.numerics import FloatArray, in_full
from pbhinfer.base.records import PriorForm

_FORMS = "a number, { uniform = [low, high] }, { log_uniform = [low, high] } or { normal = [mean, sigma] }"


@dataclass(frozen=True)
class Uniform:
    low: float
    high: float

    def quantile(self, share: FloatArray) -> FloatArray:
        return np.clip(self.low + (self.high - self.low) * share, self.low, self.high)

    def from_normal(self, z: FloatArray) -> FloatArray:
        return self.quantile(ndtr(z))

    def share_below(self, value: FloatArray) -> FloatArray:
        return (value - self.low) / (self.high - self.low)

    def to_normal(self, value: FloatArray) -> FloatArray:
        """The inverse of `from_normal`."""
        return ndtri(np.clip(self.share_below(value), 1e-15, 1 - 1e-15))

    def ln_density(self, value: FloatArray) -> FloatArray:
        return np.full_like(value, -np.log(self.high - self.low))

    @property
    def likely(self) -> tuple[float, float]:
        """The range that it allows."""
        return self.low, self.high

    def settings(self) -> PriorForm:
        return {"uniform": [self.low, self.high]}


class LogUniform(Uniform):
    def quantile(self, share: FloatArray) -> FloatArray:
        return np.clip(self.low * (self.high / self.low) ** share, self.low, self.high)

    def share_below(self, value: FloatArray) -> FloatArray:
        return np.log(value / self.low) / np.log(self.high / self.low)

    def ln_density(self, value: FloatArray) -> FloatArray:
        return -np.log(value * np.log(self.high / self.low))

    def settings(self) -> PriorForm:
        return {"log_uniform": [self.low, self.high]}


@dataclass(frozen=True)
class Normal:
    mean: float
    sigma: float
    low: float = -math.inf
    high: float = math.inf

    @cached_property
    def _ln_shares(self) -> tuple[float, float, float]:
        """ln of the share of the uncut Gaussian below the bounds, between them, and above them."""
        low, high = (self.low - self.mean) / self.sigma, (self.high - self.mean) / self.sigma
        between = ndtr(-low) - ndtr(-high) if low > 0 else ndtr(high) - ndtr(low)
        return log_ndtr(low), math.log(max(between, 1e-300)), log_ndtr(-high)

    def quantile(self, share: FloatArray) -> FloatArray:
        return self.from_normal(ndtri(np.clip(share, 1e-300, 1 - 1e-16)))

    def from_normal(self, z: FloatArray) -> FloatArray:
        """The quantile at Phi(z). Each tail is found from its own side, since 1 - Phi rounds to 0 at 8.2."""
        below, between, above = self._ln_shares
        left, right = np.logaddexp(below, between + log_ndtr(z)), np.logaddexp(above, between + log_ndtr(-z))
        pull = np.where(left < right, 1, -1) * ndtri_exp(np.minimum(left, right))
        return np.clip(self.mean + self.sigma * pull, self.low, self.high)

    def to_normal(self, value: FloatArray) -> FloatArray:
        """The inverse of `from_normal`."""
        below, between, above = np.exp(self._ln_shares)
        pull = (value - self.mean) / self.sigma
        left, right = (
            np.clip(tail / between, 1e-300, 1) for tail in (ndtr(pull) - below, ndtr(-pull) - above)
        )
        return np.where(left < right, ndtri(left), -ndtri(right))

    def ln_density(self, value: FloatArray) -> FloatArray:
        norm = np.sqrt(2 * np.pi) * self.sigma
        return -0.5 * ((value - self.mean) / self.sigma) ** 2 - np.log(norm) - self._ln_shares[1]

    @property
    def likely(self) -> tuple[float, float]:
        """The part of its range that lies within three sigmas of its most likely value."""
        mode = min(max(self.mean, self.low), self.high)
        return max(self.low, mode - 3 * self.sigma), min(self.high, mode + 3 * self.sigma)

    def settings(self) -> PriorForm:
        bounds = {"bounds": [self.low, self.high]} if math.isfinite(self.low) else {}
        return {"normal": [self.mean, self.sigma], **bounds}


Prior = Uniform | Normal


def pair(what: str, value: object) -> tuple[float, float]:
    if not isinstance(value, list | tuple | np.ndarray) or len(value) != 2:
        raise InputError(f"{what} needs two numbers in brackets, but it is {value!r}.")
    return finite(what, value[0]), finite(what, value[1])


def _interval(what: str, value: object) -> tuple[float, float]:
    low, high = pair(what, value)
    if low >= high:
        raise InputError(
            f"{what} is [{in_full(low)}, {in_full(high)}]. Put the lower end first, or fix it with one "
            "number."
        )
    return low, high


def parse_prior(name: str, given: object) -> Prior | float:
    """A prior in the form of a run file. A bare number fixes the parameter."""
    what = f"The prior on {name}"
    if not isinstance(given, Mapping | list | tuple):
        return finite(what, given)
    form = dict(given) if isinstance(given, Mapping) else {}
    keys = set(form)
    if keys == {"uniform"}:
        return Uniform(*_interval(what, form["uniform"]))
    if keys == {"log_uniform"}:
        low, high = _interval(what, form["log_uniform"])
        return LogUniform(positive(f"{what} is log-uniform in the value itself, so its lower end", low), high)
    if keys in ({"normal"}, {"normal", "bounds"}):
        mean, sigma = pair(what, form["normal"])
        bounds = _interval(what, form["bounds"]) if "bounds" in form else ()
        prior = Normal(mean, positive(f"The sigma of the prior on {name}", sigma), *bounds)
        if prior._ln_shares[1] < math.log(1e-9):
            raise InputError(f"{what} has its bounds far out in one tail. Check the mean and the bounds.")
        return prior
    raise InputError(f"{what} is {given!r}. Give {_FORMS}; a normal prior may add bounds = [low, high].")


def check_range(name: str, prior: Prior | float, limits: tuple[float, float], owner: str) -> None:
    """Refuse a prior that reaches outside what the model covers."""
    low, high = (prior, prior) if isinstance(prior, float) else (prior.low, prior.high)
    if low < limits[0] or high > limits[1]:
        if low == high:
            given = f"{name} = {in_full(low)} is"
        else:
            given = f"The prior on {name}, {in_full(low)} to {in_full(high)}, reaches"
        cure = "Add bounds = [low, high] to it" if math.isinf(low) else "Keep it inside"
        if "emulator" in owner and low >= 0:
            cure += ", or use exact = true or an emulator with a wider box"
        least, most = map(in_full, limits)
        raise InputError(f"{given} outside the range of {owner}, {least} to {most}. {cure}.")
