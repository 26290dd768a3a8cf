"""Observed tracks less their noise, of which nobody has to be told."""

from dataclasses import replace

import numpy as np

from ..scenes.tracks import MAX_MAGNITUDE, Tracks, TrackType
from .estimation.fit import fit_tracks
from .estimation.noise import Noise, estimate_noise

__all__ = ["Noise", "estimate_noise", "smooth"]


def smooth(history: Tracks, noise: Noise | None = None) -> Tracks:
    """The likeliest states behind `history`, or `history` itself if it is exact.

    Every frame is fitted to all the others, so pass nothing later than now. What stands comes
    out with one pose and no velocity. `noise` is estimated from `history` unless it is given.
    """
    noise = estimate_noise(history) if noise is None else noise
    if not noise.position.any():
        return history
    sigma = np.column_stack([noise.position, noise.heading, noise.velocity])
    walking, lengths = history.types == TrackType.PEDESTRIAN, history.sizes[:, 0].copy()
    states = fit_tracks(history.states, history.valid, walking, lengths, sigma, noise.correlation)
    sound = (np.abs(states) < MAX_MAGNITUDE).all(axis=(1, 2), keepdims=True)  # not if it is absurd
    return replace(history, states=np.where(sound, states, history.states))
