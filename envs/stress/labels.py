"""Write scripted motion into a log, with the faults and habits of that log's own labels."""

import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter1d
from scipy.signal import savgol_filter

from ..._arrays import Bools, Floats, Ints, rotate, wrap
from ...scenes.scene import Scene
from ...scenes.tracks import Tracks
from .cast import ADDED, Actor
from .motion import velocities
from .site import Site

_KNOWN = 10  # steps for which an added road user is logged before its onset, at least
_SAMPLE = 15  # steps of a track that are enough to borrow its noise
_TREND = 31  # steps: what changes faster than this is borrowed
_GROSS = np.array([0.2, 0.2, 0.1])  # m, m, rad: a larger error is no noise
_STANDING = 0.5  # m/s
_FAR = 40.0  # m: far road users are noisier, so near ones lend first
# By TrackType, the noise of a state's columns as a multiple of a moving vehicle's, in Waymo's logs.
_NOISINESS = np.array([[1.0] * 5, [1.0] * 5, [1, 1, 5, 1, 1], [2, 2, 4, 2, 2], [1.0] * 5])


def model_row(site: Site, actor: Actor) -> int:
    """The logged road user that an added one is most like, by type and distance from the ego."""
    distances = np.linalg.norm(site.poses[..., :2] - site.ego[:, None, :2], axis=-1)
    own = np.linalg.norm(actor.calm[:, :2] - site.ego[:, :2], axis=-1)
    unlike = np.abs(distances - own[:, None])[: actor.onset + 1].mean(axis=0)
    unlike += 1e3 * (site.types != actor.type) + 1e6 * ~site.present[: actor.onset].any(axis=0)
    return int(unlike.argmin())


def presence(site: Site, actor: Actor) -> Bools:
    """Where (T,) an actor is logged. An added one appears and flickers as its model does."""
    added = actor.row == ADDED
    valid = site.scene.tracks.valid[model_row(site, actor) if added else actor.row].copy()
    valid[max(actor.onset - _KNOWN, 0) if added else actor.onset :] = True
    return valid


class Rewrite:
    """A log's tracks as they are being changed."""

    def __init__(self, site: Site, rng: Generator) -> None:
        self._site, self._rng, tracks = site, rng, site.scene.tracks
        self._ids, self._types, self._sizes = tracks.ids, tracks.types, tracks.sizes
        self._states, self._valid = tracks.states.copy(), tracks.valid.copy()
        self._elevation, self._ego = site.scene.elevation.copy(), site.scene.ego
        self._last = len(tracks) - 1  # in Waymo's logs the ego stays last

    def rescript(self, row: int, step: int, poses: Floats, valid: Bools) -> None:
        """Replace what a road user does after `step`. Its own noise goes on, mirrored."""
        site, after = self._site, slice(step + 1, None)
        known = np.flatnonzero(site.present[: step + 1, row])[::-1]
        errors = self._states[row, known, :3] - site.poses[known, row, :3]
        errors[:, 2] = wrap(errors[:, 2])
        noise = np.zeros((site.steps, 5))
        noise[step:, :3] = _mirrored(errors.clip(-_GROSS, _GROSS), 0, site.steps - step)
        self._states[row, after] = self._labels(poses, noise)[after]
        self._valid[row, after] = valid[after]
        ground = self._ground(poses, step)
        heights = self._elevation[row, known[0]] + ground - ground[step]
        self._elevation[row, after] = _rounded(heights, site.scene.elevation)[after]

    def add(self, actor: Actor, poses: Floats, valid: Bools) -> int:
        """Put a new road user in a row beside its model's, and return that row. Rescript first.

        It takes the id that the row had, and higher ids move up by one, so no id stands out.
        """
        site, model = self._site, model_row(self._site, actor)
        noise, lift = self._borrowed(actor)
        noise[:, :2], noise[:, 3:] = (rotate(noise[:, i : i + 2], poses[:, 2]) for i in (0, 3))
        heights = _rounded(self._ground(poses, actor.onset) + lift, site.scene.elevation)
        row = min(model + int(self._rng.integers(2)), self._last)
        taken = self._ids[row]
        self._ids = np.insert(self._ids + (self._ids >= taken), row, taken)
        self._types = np.insert(self._types, row, actor.type)
        self._sizes = np.insert(self._sizes, row, _rounded(actor.size, self._sizes), axis=0)
        self._states = np.insert(self._states, row, self._labels(poses, noise), axis=0)
        self._valid = np.insert(self._valid, row, valid, axis=0)
        self._elevation = np.insert(self._elevation, row, heights, axis=0)
        self._ego += self._ego >= row
        return row

    def scene(self, surprise: str) -> Scene:
        """The scene, still under its log's name."""
        log = self._site.scene
        return Scene(
            log.name,
            Tracks(self._ids, self._types, self._sizes, self._states, self._valid),
            self._ego,
            log.roads,
            elevation=self._elevation if log.elevation.any() else None,
            lights=log.lights,
            notes=log.notes,
            log=log.log,
            surprise=surprise,
        )

    def _labels(self, poses: Floats, noise: Floats) -> Floats:
        """States (T, 5), in the log's own precision."""
        logged = self._site.stage.states[self._site.scene.tracks.valid.T]
        places = _rounded(poses[:, :2] + noise[:, :2], logged[:, :2])
        headings = _rounded(wrap(poses[:, 2] + noise[:, 2]), logged[:, 2])
        velocity = velocities(places if self._site.differenced else poses) + noise[:, 3:]
        return np.c_[places, headings, _rounded(velocity, logged[:, 3:])]

    def _ground(self, poses: Floats, step: int) -> Floats:
        heights = self._site.survey(poses, np.zeros(2), step)[0]
        return gaussian_filter1d(heights, 5.0, mode="nearest")

    def _borrowed(self, actor: Actor) -> tuple[Floats, Floats]:
        """The noise (T, 5) of a like road user, in its own frame and at another time, and its
        centre's height (T,) above the road."""
        site, rng, moves = self._site, self._rng, actor.calm[actor.onset, 3] > _STANDING
        moving, same = site.poses[..., 3] > _STANDING, site.types == actor.type
        distances = np.linalg.norm(site.poses[..., :2] - site.ego[:, None, :2], axis=-1)
        unlike = distances.min(axis=0, where=site.present, initial=1e3) / _FAR + 100.0 * ~same
        for row in np.argsort(unlike + rng.random(len(unlike))).tolist():
            # A standing vehicle is often one fixed box, which no one of another type is.
            steps = _longest_run(site.present[:, row] & (moving[:, row] == (moves or ~same[row])))
            if len(steps) >= _SAMPLE and (sample := self._noise(row, steps)) is not None:
                noise = _mirrored(sample, int(rng.integers(5, len(sample))), site.steps)
                scale = _NOISINESS[actor.type] / _NOISINESS[site.types[row]]
                lift = noise[:, 5] + rng.normal(0.0, 0.03)
                return noise[:, :5] * scale * rng.choice([-1.0, 1.0]), lift
        lift = site.scene.elevation[site.scene.ego, site.start] - site.ground(-np.inf)
        return np.zeros((site.steps, 5)), np.full(site.steps, lift)

    def _noise(self, row: int, steps: Ints) -> Floats | None:
        """Rows (n, 6) as `_borrowed` returns them, or None if the track has a gross fault."""
        site, states = self._site, self._site.stage.states[steps, row]
        poses = np.c_[states[:, :2], np.unwrap(states[:, 2]), site.scene.elevation[row, steps]]
        trend = savgol_filter(poses - poses[0], min(_TREND, (len(steps) - 1) | 1), 3, axis=0)
        errors = poses - poses[0] - trend
        if (np.abs(errors[:, :3]) > _GROSS * _NOISINESS[site.types[row], :3]).any():
            return None
        slips = states[:, 3:] - velocities(poses if site.differenced else poses - errors)
        lift = np.median(poses[:, 3] - self._ground(site.poses[steps, row], 0)) + errors[:, 3]
        shifts, slips = rotate(errors[:, :2], -poses[:, 2]), rotate(slips, -poses[:, 2])
        return np.c_[shifts, errors[:, 2], slips, lift][1:]


def _longest_run(valid: Bools) -> Ints:
    """The steps of the longest stretch without a gap."""
    steps = np.flatnonzero(valid)
    return max(np.split(steps, np.flatnonzero(np.diff(steps) > 1) + 1), key=len)


def _mirrored(sample: Floats, first: int, count: int) -> Floats:
    """`count` rows of a sample from row `first` on, going to and fro."""
    return np.pad(sample, ((0, count), (0, 0)), "reflect")[first : first + count]


def _rounded(values: Floats, like: Floats) -> Floats:
    """Values with no more digits than those of `like`: so many decimals, or single precision."""
    sample = like[like != 0.0]
    sample = sample[:: len(sample) // 200 + 1]
    if len(np.unique(sample)) > 20 or values.size == 2:
        for decimals in range(1, 7):
            if (sample.round(decimals) == sample).all():
                return values.round(decimals)
    single = (sample.astype(np.float32) == sample).mean() > 0.9 if len(sample) else False
    return values.astype(np.float32).astype(np.float64) if single else values
