"""Traffic lights in the env's view and in an episode's picture."""

from types import SimpleNamespace

import numpy as np
from env_helpers import COAST, make
from matplotlib.colors import to_rgb
from scenes_helpers import lit_scene

from reachgym.envs.drawing.lamps import LAMP_STYLES, lamps
from reachgym.experiments.driving.episode import drive
from reachgym.experiments.pictures.picture import EpisodePicture
from reachgym.scenes.roads import Colour, Lights, Roads


def pixels(image, colour):
    """The rows and columns (n, 2) that have exactly a lamp's colour."""
    wanted = np.round(255 * np.array(to_rgb(LAMP_STYLES[colour][0])))
    return np.argwhere((np.asarray(image) == wanted).all(axis=-1))


def test_the_env_shows_each_steps_state_at_the_stop_point():
    env = make(lit_scene(), render_mode="rgb_array")
    env.reset()
    for step, shown in enumerate([None, Colour.RED, Colour.GREEN], 10):
        image = env.render()
        for colour in (Colour.NONE, Colour.RED, Colour.GREEN):
            assert bool(len(pixels(image, colour))) == (colour == shown)
        if shown:
            place = 319.5 + np.array([-8, 20 - 0.5 * step]) * 640 / 90
            np.testing.assert_allclose(pixels(image, shown).mean(axis=0), place, atol=1)
        env.step(COAST)


def test_a_picture_shows_the_state_of_its_step():
    env = make(lit_scene())
    episode = drive(
        env.unwrapped, SimpleNamespace(reset=lambda *_: None, act=lambda _: COAST), *env.reset()
    )
    picture = EpisodePicture(lit_scene(), episode, "", dpi=100)
    for step, red in ((11, True), (12, False)):
        image = picture.still(step)
        assert (len(pixels(image, Colour.RED)) > 60) == red
        assert (len(pixels(image, Colour.GREEN)) > 60) != red


def test_lamps_of_one_stop_point_stand_as_their_lanes_fan_out():
    roads = Roads.from_polylines((1, [(0, 0), (0, 2), (x, 9)]) for x in (0, 7, -7))
    lights = Lights([(0, 0), (0, 0), (0, 0), (30, 30)], np.ones((4, 2)), [0, 1, 2, -1])
    centres = [lamp.centre for lamp in lamps(roads, lights)]
    np.testing.assert_allclose(centres, [(0, 0), (1.365, 0), (-1.365, 0), (30, 30)], atol=1e-6)
