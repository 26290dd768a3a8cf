"""Run one of the paper's experiments, or the RL comparison. Each study has its own --help."""

STUDIES = {
    "sets": "coverage and size of every set method, beside the paper's table",
    "features": "the sets with and without the forecast's covariance features",
    "nuscenes": "the paper's coverage study on nuScenes",
    "planning": "progress and collisions of every agent, beside the paper's table",
    "runway": "runway-incursion warnings for taxiing aircraft",
    "intersection": "the paper's running example: forecast, sets and plan",
    "rl": "PPO, with and without tubes and the shield, against the MPC",
}
