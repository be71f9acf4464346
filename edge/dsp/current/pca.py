"""Principal components of healthy data, and how far new data lies from them."""

from dataclasses import dataclass

import numpy as np

from edge.dsp.signals import Real


@dataclass(frozen=True)
class Pca:
    mean: Real
    spread: Real
    axes: Real  # (components, features)
    variances: Real  # along each axis

    @classmethod
    def fit(cls, rows: Real, variance_share: float = 0.95) -> "Pca":
        """Z-score each feature, and keep the fewest components that reach the share."""
        mean, spread = rows.mean(axis=0), rows.std(axis=0, ddof=1)
        spread[spread == 0] = 1.0
        _, singular, axes = np.linalg.svd((rows - mean) / spread, full_matrices=False)
        variances = singular**2 / (len(rows) - 1)
        before = np.cumsum(variances) - variances
        kept = before < variance_share * variances.sum()
        return cls(mean, spread, axes[kept], variances[kept])

    def distances(self, rows: Real) -> Real:
        """Hotelling's T² within the components and the squared residual Q, shape (rows, 2)."""
        scaled = (rows - self.mean) / self.spread
        scores = scaled @ self.axes.T
        t_squared = (scores**2 / self.variances).sum(axis=1)
        q = ((scaled - scores @ self.axes) ** 2).sum(axis=1)
        return np.column_stack([t_squared, q])
