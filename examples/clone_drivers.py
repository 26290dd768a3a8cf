"""Clone the logged drivers with a linear policy, and drive scenes that it has not seen.

python examples/clone_drivers.py [--scenes waymo/]
"""

import argparse

import gymnasium as gym
import numpy as np

import reachgym

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--scenes", default="generated:city:30", help="the last fifth is kept out")
scenes = reachgym.open_scenes(parser.parse_args().scenes)
env = gym.make("reachgym/DriveFlat-v1", scenes=scenes, observation="route")
kept_out = range(len(scenes) - max(len(scenes) // 5, 1), len(scenes))

# Play each log's actions, and keep what was observed before each.
seen, wanted = [], []
for index in range(kept_out.start):
    obs, _ = env.reset(options={"scene": index})
    for action in reachgym.logged_actions(scenes.load(index)):
        seen.append(obs)
        wanted.append(action)
        obs, _, terminated, _, _ = env.step(action)
        if terminated:
            break

# Ridge regression on the way and the timing. A clone that also saw its own last acceleration and
# turn would only learn to repeat them.
USED = [116 + index for index in (2, 7, 9, 10)]
inputs = np.array(seen)[:, USED]
weights = np.linalg.solve(inputs.T @ inputs + np.eye(len(USED)), inputs.T @ np.array(wanted))

for index in kept_out:
    obs, info = env.reset(options={"scene": index})
    while "metrics" not in info:
        obs, _, _, _, info = env.step(obs[USED] @ weights)
    figures = {key: info["metrics"][key] for key in ("progress", "collision", "offroad")}
    print(scenes.name(index), figures)
