"""The paper's online quantile regression: linear, by gradient steps on the pinball loss."""

import numpy as np

from ..._arrays import Floats


class LinearQuantiles:
    """The α/2 and 1 - α/2 quantiles of C errors at each of K steps, linear in F features."""

    def __init__(self, steps: int, errors: int, features: int, rate: float) -> None:
        self.rate = rate
        self.weights = np.zeros((steps, 2, errors, features))

    def predict(self, features: Floats) -> Floats:
        """Lower and upper quantiles (M, K, 2, C) for `features` (M, K, F)."""
        return np.einsum("mkf,kqcf->mkqc", features, self.weights[: features.shape[1]])

    def update(self, step: int, features: Floats, errors: Floats, alpha: float) -> None:
        """One gradient step per sample, on `errors` (M, C) seen with `features` (M, F)."""
        predicted = np.einsum("mf,qcf->mqc", features, self.weights[step])
        levels = np.array([[alpha / 2], [1 - alpha / 2]])
        pull = levels - (errors[:, None] < predicted)
        # Dividing by the features' length keeps one wild track from throwing the weights.
        unit = features / np.linalg.norm(features, axis=1, keepdims=True)
        self.weights[step] += self.rate * np.einsum("mqc,mf->qcf", pull, unit)
