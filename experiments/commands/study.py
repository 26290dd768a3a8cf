"""Run the safety study, one of the paper's, or the RL comparison. Each has its own --help."""

STUDIES = {
    "safety": "the MPC against its controls, on logs, in surprises and under noise",
    "sets": "coverage and size of every set method, beside the paper's table",
    "features": "the sets with and without the forecast's covariance features",
    "nuscenes": "the paper's coverage study on nuScenes",
    "planning": "progress and collisions of every agent, beside the paper's table",
    "runway": "runway-incursion warnings for taxiing aircraft",
    "intersection": "the paper's running example: forecast, sets and plan",
    "shield": "what the vector env's shield prevents, and how often the live shield agrees",
    "rl": "PPO, with and without tubes and the shield, against the MPC",
}
