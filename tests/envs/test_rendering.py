"""Pictures of the env, with no display."""

import os
import subprocess
import sys

import gymnasium as gym
import matplotlib
import numpy as np
import pytest
import shapely
from env_helpers import COAST, FLAT, make, mover, outline, run, scene_of
from matplotlib.colors import to_rgb

from reachgym.envs.drawing import shapes as drawing

SCENE = scene_of(mover(0, speed=10), mover(30, 20), mover(20, -20, absent=[10]), steps=25)


def colour_at(image, ahead, left):
    return image[320 - round(left * 640 / 90), 320 + round(ahead * 640 / 90)] / 255


def test_the_image_shows_each_valid_box_where_it_is():
    env = make(SCENE, render_mode="rgb_array")
    env.reset()
    first = env.render()
    env.step(COAST)
    second = env.render()
    assert (first.shape, first.dtype) == ((640, 640, 3), np.uint8)
    vehicle = to_rgb(drawing.TRACK_COLOURS[1])
    np.testing.assert_allclose(colour_at(first, -1, 0), to_rgb(drawing.EGO_COLOUR))
    np.testing.assert_allclose(colour_at(first, 19, 20), vehicle)
    np.testing.assert_allclose(colour_at(first, 9, -20), 1)
    np.testing.assert_allclose(colour_at(second, 8, -20), vehicle)
    env.reset()
    np.testing.assert_array_equal(env.render(), first)


def test_box_corners_match_shapely():
    pose, size = [3.0, -2.0, 0.8], [5.0, 2.0]
    drawn = shapely.Polygon(drawing.box_corners([pose], size)[0])
    assert drawn.symmetric_difference(outline(pose, size)).area < 1e-9


def test_gymnasiums_recorder_writes_a_frame_for_each_step(tmp_path):
    moviepy = pytest.importorskip("moviepy")
    env = make(SCENE, FLAT, render_mode="rgb_array", action_repeat=2)
    env = gym.wrappers.RecordVideo(env, str(tmp_path / "videos"), disable_logger=True)
    observations, _ = run(env)
    assert len(env.recorded_frames) == len(observations) == 8
    env.close()
    (path,) = (tmp_path / "videos").glob("*.mp4")
    with moviepy.VideoFileClip(str(path)) as clip:
        assert clip.fps == 5
        assert tuple(clip.size) == (640, 640)


def test_a_window_without_a_display_says_what_to_use():
    matplotlib.use("agg")
    with pytest.warns(UserWarning, match="rgb_array"):
        make(SCENE, render_mode="human").reset()


WINDOW = """
import gymnasium as gym, numpy as np, reachgym
from matplotlib import pyplot
env = gym.make("reachgym/Drive-v0", render_mode="human")
env.reset(seed=0)
before = np.array(pyplot.gcf().canvas.buffer_rgba())
env.step(np.zeros(2, "float32"))
assert (before != np.array(pyplot.gcf().canvas.buffer_rgba())).any()
assert env.render() is None
env.close()
assert not pyplot.get_fignums()
"""


@pytest.mark.skipif(not os.environ.get("DISPLAY"), reason="needs a display")
def test_a_window_follows_the_steps_and_closes():
    pytest.importorskip("tkinter")
    environment = {**os.environ, "MPLBACKEND": "tkagg"}
    result = subprocess.run([sys.executable, "-c", WINDOW], env=environment, capture_output=True)
    assert result.returncode == 0, result.stderr.decode()
