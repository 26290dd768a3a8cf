"""Check assured plans against what everyone really did."""

from typing import NamedTuple

import numpy as np

from ..._arrays import Bools, Floats
from ...envs.simulator.contact import first_fault
from ...scenes.tracks import Tracks
from .episode import Breach, Episode


class _Traffic(NamedTuple):
    states: Floats  # (T, N, 5)
    present: Bools  # (T, N); never the ego's row


def find_breaches(episode: Episode, tracks: Tracks, *, swept: bool, reactive: bool) -> list[Breach]:
    """The assured plans that, followed to their horizon or the log's end, collide at fault.

    All road users count, seen or not, and also after the episode's end. `swept` looks between
    the steps too, as version 1 of the env does.
    """
    assured = [decision for decision in episode.decisions if decision.plan.assured]
    if not assured:
        return []
    ego, sizes = int(np.argmax(tracks.ids == episode.ego_id)), tracks.sizes.copy()
    traffic = _Traffic(tracks.states.transpose(1, 0, 2).copy(), tracks.valid.T.copy())
    if reactive:
        _write_reactions(traffic, tracks, episode)
    traffic.present[:, ego] = False
    breaches = []
    for decision in assured:
        path, now = np.array(decision.plan.states, np.float64, order="C"), decision.step
        if path.shape[1:] != (4,) or not np.isfinite(path).all():
            breaches.append(Breach(now, now))  # a user's plan that cannot be checked is no pass
            continue
        ahead = first_fault(
            path, sizes[ego], traffic.states[now:], traffic.present[now:], sizes, swept
        )
        if ahead >= 0:
            breaches.append(Breach(now, now + ahead))
    return breaches


def _write_reactions(traffic: _Traffic, tracks: Tracks, episode: Episode) -> None:
    """Put others where the episode had them. After it they go on, as late as they then were."""
    by_id = np.argsort(tracks.ids)
    last, rows = episode.start_step, by_id[:0]
    for last, frame in enumerate(episode.frames, episode.start_step):
        rows = by_id[np.searchsorted(tracks.ids, frame.ids, sorter=by_id)]
        traffic.states[last, rows, :3] = frame.poses
        traffic.present[last] = np.isin(tracks.ids, frame.ids)
    for row in rows:
        away = tracks.states[row, last::-1, :2] - traffic.states[last, row, :2]
        delay = int(np.where(tracks.valid[row, last::-1], np.hypot(*away.T), np.inf).argmin())
        rest = slice(last + 1 - delay, tracks.steps - delay)
        traffic.states[last + 1 :, row] = tracks.states[row, rest]
        traffic.present[last + 1 :, row] = tracks.valid[row, rest]
