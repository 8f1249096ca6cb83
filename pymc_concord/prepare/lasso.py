"""The graphical lasso, the sparse Gaussian model under which EM fills gaps."""

import numpy as np

from pymc_concord.linalg.blocks import gram

_MAX_STEPS = 50
_TOLERANCE = 0.01


class GraphicalLasso:
    """Minimises tr(R K) - log det K + the sum of penalty_jk |K_jk| over j != k, by ADMM.

    Each call starts from the last solution, so a slowly changing R costs few steps.
    """

    def __init__(self, penalty: np.ndarray) -> None:
        self.penalty = penalty
        self.typical = float(np.median(penalty))
        self.sparse = np.eye(len(penalty))
        self.dual = np.zeros(penalty.shape)
        self.coupling = 2 * self.typical

    def solve(self, correlation: np.ndarray, accuracy: float) -> np.ndarray:
        """Return a positive definite K whose inverse is off by about `accuracy` at most."""
        for _ in range(_MAX_STEPS):
            rho = self.coupling
            # The K with rho K - inv(K) equal to this matrix shares its eigenvectors.
            values, vectors = np.linalg.eigh(rho * self.sparse - self.dual - correlation)
            vectors *= np.sqrt((values + np.sqrt(values**2 + 4 * rho)) / (2 * rho))
            precision = gram(vectors)
            target = precision + self.dual / rho
            self.dual = np.clip(rho * target, -self.penalty, self.penalty)
            np.fill_diagonal(self.dual, 0.0)
            previous, self.sparse = self.sparse, target - self.dual / rho

            gap = np.linalg.norm(precision - self.sparse) / np.linalg.norm(precision)
            moved = rho * (self.sparse - previous)
            if gap < _TOLERANCE and np.abs(moved).max() < accuracy:
                break
            # Keeping the two residuals level is what makes ADMM quick at any conditioning.
            drift = np.linalg.norm(moved) / (self.typical * len(moved))
            if max(gap, drift) > 3 * min(gap, drift):
                self.coupling *= 1.5 if gap > drift else 1 / 1.5
        return precision
