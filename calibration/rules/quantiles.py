"""Online quantile regression with a small neural network."""

import numpy as np

from ..._arrays import Floats
from .network import OnlineNetwork

# The last level is the one in use. The others see far more exceedances, and so teach the
# shared layers quickly which samples are hard.
LEVELS = np.array([0.7, 0.93, 0.994], np.float32)
_HIDDEN = (64, 64)
_SMOOTHING = 0.1  # width in log units over which the pinball loss is rounded
_BLUR = 0.15
_LOG_RANGE = (-12.0, 6.0)


class QuantileNetwork(OnlineNetwork):
    """High quantiles of C errors, each positive, from F features.

    Its targets are logarithms, which have the same quantiles. The pinball gradient is then
    bounded, so a jump of 100 m in a log weighs no more than any other exceedance.
    """

    def __init__(self, features: int, errors: int, memory: int, rate: float) -> None:
        super().__init__((features, *_HIDDEN, len(LEVELS) * errors), errors, memory, rate, _BLUR)

    def predict(self, features: Floats) -> Floats:
        """The quantiles (M, C) at the last level for `features` (M, F)."""
        logs = self._forward(features.astype(np.float32))[-1][:, -self.targets.shape[1] :]
        return np.exp(np.clip(logs, *_LOG_RANGE).astype(np.float64))

    def _pull(self, outputs: Floats, targets: Floats) -> Floats:
        above = outputs.reshape(len(outputs), len(LEVELS), -1) - targets[:, None]
        covered = np.clip(above / (2 * _SMOOTHING) + 0.5, 0, 1)
        levels = LEVELS[:, None]
        pull = (covered - levels) / np.sqrt(levels * (1 - levels))  # equal noise at every level
        pull[np.isnan(pull)] = 0
        return pull.reshape(outputs.shape)
