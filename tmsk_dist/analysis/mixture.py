"""A Gaussian mixture fitted to particles. It is where a sampler starts, and the reference of its moves."""

import numpy as np
from scipy import linalg, special
from scipy.spatial.distance import cdist

from tmsk_dist.checks import Floats, Ints

MOST_CLUSTERS = 6
POINTS_PER_DIMENSION = 5  # that a cluster needs for its covariance
LLOYD_STEPS = 8
LEAST_VARIANCE = 1e-20  # of the prior's


def shrunk(covariance: Floats, count: int) -> Floats:
    """With its correlations drawn towards 0 by their sampling variance over their size (Schäfer and Strimmer, 2005)."""
    sd = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    squares = (covariance / np.outer(sd, sd))[~np.eye(len(sd), dtype=bool)] ** 2
    share = np.clip(((1 - squares) ** 2).sum() / count / (squares.sum() + 1e-300), 1e-10, 1.0)
    # A thin ridge is no sampling error, and a share of its length would swamp its width.
    if count > 2 * len(sd):
        least = linalg.eigvalsh(covariance / np.outer(sd, sd), subset_by_index=[0, 0])[0]
        share = min(share, max(least / (1 - (len(sd) / count) ** 0.5) ** 2, 1e-10))
    return (1 - share) * covariance + share * np.diag(sd**2)


def covariance_of(points: Floats) -> Floats:
    return shrunk(np.atleast_2d(np.cov(points.T)) + LEAST_VARIANCE * np.eye(points.shape[1]), len(points))


class Mixture:
    def __init__(self, weights: Floats, means: Floats, roots: Floats) -> None:
        self.weights, self.means, self.roots = weights / weights.sum(), means, roots
        self._inverses = np.linalg.inv(roots)
        self._constants = np.log(self.weights) - np.log(np.einsum("kii->ki", roots)).sum(axis=1)

    @classmethod
    def fitted(cls, points: Floats, rng: np.random.Generator) -> "Mixture":
        """By k-means, with as many clusters as the Bayesian information criterion prefers."""
        (count, d), best = points.shape, cls._of_clusters(points, np.zeros(len(points), int))
        cost = (d + 1) * (d + 2) / 4 * np.log(count)
        score, centres = best.log_density(points).sum() - cost, points[rng.integers(count, size=1)]
        for k in range(2, min(MOST_CLUSTERS, count // (POINTS_PER_DIMENSION * (d + 1)) // 2) + 1):
            if not (gaps := cdist(points, centres, "sqeuclidean").min(axis=1)).any():
                break
            centres = np.vstack([centres, points[rng.choice(count, p=gaps / gaps.sum())]])
            for _ in range(LLOYD_STEPS):
                members = np.eye(k)[labels := cdist(points, centres, "sqeuclidean").argmin(axis=1)]
                centres = members.T @ points / np.maximum(members.sum(axis=0), 1)[:, None]
            if np.bincount(labels, minlength=k).min() >= POINTS_PER_DIMENSION * (d + 1):
                mixture = cls._of_clusters(points, labels)
                if (new := mixture.log_density(points).sum() - k * cost) > score:
                    best, score = mixture, new
        return best

    @classmethod
    def _of_clusters(cls, points: Floats, labels: Ints) -> "Mixture":
        clusters = [points[labels == k] for k in range(labels.max() + 1)]
        roots = [np.linalg.cholesky(covariance_of(one)) for one in clusters]
        return cls(np.bincount(labels).astype(float), np.array([one.mean(axis=0) for one in clusters]), np.array(roots))

    def widened(self, factor: float, prior_share: float) -> "Mixture":
        """With the standard normal as one more component, so that no region is out of reach (Hesterberg, 1995)."""
        d = self.means.shape[1]
        weights = np.r_[(1 - prior_share) * self.weights, prior_share]
        return Mixture(weights, np.vstack([self.means, np.zeros(d)]), np.vstack([factor * self.roots, np.eye(d)[None]]))

    def log_density(self, points: Floats) -> Floats:
        return special.logsumexp(self._log_parts(points), axis=1)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        which = rng.choice(len(self.weights), count, p=self.weights)
        return self.means[which] + self._noise(which, rng)

    def stepped(self, points: Floats, step: float, rng: np.random.Generator) -> Floats:
        """A Crank-Nicolson step within each point's own component, which is reversible under the mixture."""
        parts = self._log_parts(points)
        which = np.argmax(parts + rng.gumbel(size=parts.shape), axis=1)
        return self.means[which] + (1 - step**2) ** 0.5 * (points - self.means[which]) + step * self._noise(which, rng)

    def _noise(self, which: Ints, rng: np.random.Generator) -> Floats:
        noise = rng.standard_normal((len(which), self.means.shape[1]))
        for k, root in enumerate(self.roots):
            noise[which == k] = noise[which == k] @ root.T
        return noise

    def _log_parts(self, points: Floats) -> Floats:
        whitened = ((points - mean) @ inverse.T for mean, inverse in zip(self.means, self._inverses, strict=True))
        return self._constants - np.column_stack([np.einsum("ij,ij->i", one, one) for one in whitened]) / 2
