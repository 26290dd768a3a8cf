"""Train PPO on generated scenes, then drive an unseen scene with and without the shield.

python examples/train_ppo.py [--scenes waymo/] [--steps 1000000]; --steps 1 is a quick check.
"""

import argparse

import gymnasium as gym
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import reachgym

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--scenes", default="generated:50@500", help="to train on")
parser.add_argument("--steps", type=int, default=400_000, help="actions to learn from")
args = parser.parse_args()

# 120 worlds in compiled code. Each action is held for 0.2 s.
worlds = gym.make_vec(
    "reachgym/DriveFlat-v0", 120, scenes=args.scenes, action_repeat=2, autoreset_mode="SameStep"
)
model = PPO(
    "MlpPolicy",
    VecNormalize(reachgym.sb3_env(worlds), norm_obs=False),  # scales the reward only
    n_steps=64,
    batch_size=960,
    n_epochs=4,
    learning_rate=7e-4,
    gamma=0.98,
    gae_lambda=0.9,
    policy_kwargs={"log_std_init": -1.5},
    seed=0,
    device="cpu",
)
model.learn(args.steps)
reachgym.save_policy(model, "policy.zip")

# The saved policy is an agent like any other: `reachgym run --agent sb3:policy.zip` works too.
policy = reachgym.make_agent("sb3:policy.zip")
env = gym.make("reachgym/Drive-v0")
for name, agent in [("alone", policy), ("shielded", reachgym.ShieldedAgent(policy))]:
    obs, info = env.reset(options={"scene": 0})
    agent.reset(obs, info)
    done = False
    while not done:
        obs, reward, terminated, truncated, info = env.step(agent.act(obs))
        done = terminated or truncated
    print(name, {key: info["metrics"][key] for key in ("progress", "collision", "offroad")})
