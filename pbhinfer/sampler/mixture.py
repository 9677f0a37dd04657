"""A mixture of Gaussians that resembles the posterior, and that proposals are drawn from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pbhinfer.base.errors import ignoring
from pbhinfer.base.numerics import FloatArray
from pbhinfer.base.parallel import one_thread

BROAD_SHARE = 0.1  # of proposals that come from a broad Gaussian, and so can find what the particles missed


@dataclass(frozen=True)
class Mixture:
    """Gaussians in z, with their covariances as Cholesky factors."""

    weights: FloatArray
    means: FloatArray
    factors: FloatArray

    @cached_property
    def _whitening(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        inverse = np.linalg.inv(self.factors)
        ln_height = np.log(self.weights) + np.log(np.diagonal(inverse, axis1=1, axis2=2)).sum(axis=1)
        ln_height -= self.means.shape[1] * np.log(2 * np.pi) / 2
        return inverse.reshape(-1, inverse.shape[-1]).T, (inverse @ self.means[..., None]).ravel(), ln_height

    def ln_density(self, z: FloatArray) -> FloatArray:
        matrix, shift, ln_height = self._whitening
        terms = ln_height - ((z @ matrix - shift) ** 2).reshape(len(z), *self.means.shape).sum(axis=2) / 2
        top = terms.max(axis=1)
        return top + np.log(np.exp(terms - top[:, None]).sum(axis=1))

    def draw(self, count: int, random: np.random.Generator) -> FloatArray:
        which = np.searchsorted(np.cumsum(self.weights)[:-1], random.random(count))
        normal = random.standard_normal((count, self.means.shape[1], 1))
        return self.means[which] + (self.factors[which] @ normal)[..., 0]

    @classmethod
    def fit(cls, z: FloatArray, components: int) -> "Mixture":
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.mixture import GaussianMixture

        centre = z.mean(axis=0)
        scale = z.std(axis=0) + 1e-12
        # A narrow posterior may lie along a diagonal, so it is fitted in coordinates that undo its
        # correlations.
        unit = (z - centre) / scale
        whole = scale[:, None] * np.linalg.cholesky(unit.T @ unit / len(z) + 1e-10 * np.eye(scale.size))
        model = GaussianMixture(components, reg_covar=1e-4, max_iter=60, random_state=0)
        with ignoring(ConvergenceWarning, "sklearn"), one_thread():
            model.fit(np.linalg.solve(whole, (z - centre).T).T)
        fitted = whole @ np.linalg.cholesky(model.covariances_)
        means = centre + model.means_ @ whole.T
        weights = model.weights_ * (1 - BROAD_SHARE)
        broad = [2.5 * whole, np.diag(np.maximum(1.5 * scale, 1.3))]
        # Each Gaussian is also present at twice its width, so that no walker sticks in a tail.
        return cls(
            np.concatenate([0.8 * weights, 0.2 * weights, [BROAD_SHARE / 2] * 2]),
            np.vstack([means, means, centre, 0 * centre]),
            np.concatenate([1.05 * fitted, 2 * fitted, broad]),
        )
