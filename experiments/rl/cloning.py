"""A first policy, cloned from the logged drivers. Importing this needs torch."""

from typing import Any

import numpy as np
import torch

from ...agents.learned.route_features import meets_ahead
from ...envs.observations.features import SIZES
from ...envs.vector import DriveVectorEnv
from ..output.console import progress
from .rollouts import acting, step_slots

_ALARM = 2.5  # s to a contact within which the teacher brakes
_EPOCHS, _BATCH, _LEARNING_RATE = 6, 512, 2e-3
_MOST = 600_000  # examples, to bound the memory
_PERSISTENCE = 0.6  # of the noise from one action to the next


def clone(policy: Any, envs: DriveVectorEnv, count: int, seed: int) -> None:
    """Fit an SB3 policy's mean to `count` actions that follow the logs, on the route observation.

    The actions that are taken have the policy's noise, so that it also learns the way back. The
    log of a surprise drives straight into it, and noise would never find full braking, so the
    teacher brakes for what is in its way.
    """
    random, spread = np.random.default_rng(seed), policy.log_std.detach().exp()
    seen, wanted, count = [], [], min(count, _MOST)
    obs, info = envs.reset(seed=seed)
    noise = np.zeros((obs.size // obs.shape[-1], 2))
    while sum(map(len, seen)) < count:
        slots, rows = acting(obs, info)
        seen.append(rows)
        wanted.append(envs._towards_logs()[slots])
        wanted[-1][meets_ahead(rows[:, SIZES[envs.version] :], _ALARM), 0] = -1.0
        noise = _PERSISTENCE * noise + random.normal(size=noise.shape) * spread.numpy()
        obs, *_, info = step_slots(envs, slots, wanted[-1] + noise[slots])
    inputs, targets = (torch.from_numpy(np.concatenate(rows)) for rows in (seen, wanted))
    batches = _EPOCHS * len(inputs) // _BATCH + 1
    optimiser = torch.optim.Adam(policy.parameters())
    with progress("cloning the logged drivers", batches) as advance:
        for batch in range(batches):
            optimiser.param_groups[0]["lr"] = _LEARNING_RATE * (1 - batch / batches)
            rows = torch.from_numpy(random.integers(len(inputs), size=_BATCH))
            mean = policy.get_distribution(inputs[rows]).mode()
            optimiser.zero_grad()
            torch.nn.functional.huber_loss(mean / spread, targets[rows] / spread).backward()
            optimiser.step()
            advance()
