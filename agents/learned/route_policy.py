"""An SB3 policy that corrects the route's steering. Importing this needs the `rl` extra.

Saved policies name this module and class, so neither may move.
"""

from typing import Any

import torch
from stable_baselines3.common.policies import ActorCriticPolicy

from .route_features import STEERING


class RoutePolicy(ActorCriticPolicy):
    """A network alone learns the turns that it has seen, and runs wide in tighter ones."""

    def __init__(self, *args: Any, route: int, **options: Any) -> None:
        """`route` is the column at which the route's features begin."""
        super().__init__(*args, **options)
        self.column = route + STEERING

    def extract_features(self, obs: Any, features_extractor: Any = None) -> Any:
        """Every way to an action comes through here first."""
        self._followed = torch.nn.functional.pad(obs[:, self.column, None], (1, 0))
        return super().extract_features(obs, features_extractor)

    def get_distribution(self, obs: Any) -> Any:
        """SB3's own passes over `extract_features`."""
        features = self.extract_features(obs)
        return self._get_action_dist_from_latent(self.mlp_extractor.forward_actor(features))

    def _get_action_dist_from_latent(self, latent_pi: Any) -> Any:
        mean = self.action_net(latent_pi) + self._followed
        return self.action_dist.proba_distribution(mean, self.log_std)  # pyright: ignore[reportCallIssue]
