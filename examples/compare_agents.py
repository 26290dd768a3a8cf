"""Drive one hard generated scene with several agents, and print how each did."""

import gymnasium as gym

import reachgym

env = gym.make("reachgym/Drive-v0", scenes="generated:hard")
for name in ("mpc", "blind", "idm"):
    agent = reachgym.make_agent(name)
    obs, info = env.reset(options={"scene": 0})
    agent.reset(obs, info)
    done = False
    while not done:
        obs, reward, terminated, truncated, info = env.step(agent.act(obs))
        done = terminated or truncated
    metrics = info["metrics"]
    print(f"{name:6} progress {metrics['progress']:.2f}, collision: {metrics['collision']}")
