"""Safe driving on logged traffic. Importing registers the envs; `__all__` is the public list."""

from gymnasium import register

from ._errors import ReachgymError, SceneError

__version__ = "0.1.0"
__all__ = ["ReachgymError", "SceneError"]

register("reachgym/Drive-v0", entry_point="reachgym.envs.drive:DriveEnv")
register(
    "reachgym/DriveFlat-v0",
    entry_point="reachgym.envs.flat:DriveFlatEnv",
    vector_entry_point="reachgym.envs.vector:DriveVectorEnv",
)
