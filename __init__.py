"""Safe driving on logged traffic. Importing registers the envs.

`__all__` is the public list. Each name loads on first use, so the import itself is light.
Everything in the subpackages is internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

from gymnasium import register, registry

from ._errors import ReachgymError, SceneError
from ._forks import watch_forks

if TYPE_CHECKING:
    from .agents.agent import Agent
    from .agents.envs import parallel_env
    from .agents.factory import make_agent
    from .agents.learned.storage import save_policy
    from .agents.learned.wrappers import Shield, TubeObservation, sb3_env
    from .agents.planners.plan import Plan, Planner
    from .agents.shield import ShieldedAgent
    from .calibration.calibrator import Calibrator, Outcome, Query
    from .calibration.monitor import KeepOutMonitor
    from .calibration.pipeline import Pipeline
    from .envs.logged import logged_actions
    from .envs.observations.dictionary import tracks_of
    from .envs.simulator.bicycle import advance as bicycle_step
    from .forecasting.forecast import Forecast, Forecaster
    from .forecasting.loading import load_forecaster
    from .forecasting.trajectron.forecaster import TrajectronForecaster
    from .reachability.bounds import ControlBounds, ReachEngine
    from .reachability.clearance import is_clear
    from .reachability.hj.engine import HJEngine
    from .reachability.polygon import PolygonEngine
    from .reachability.tubes import Tubes
    from .scenes.roads import Roads, RoadType
    from .scenes.scene import Scene
    from .scenes.source import open_scenes
    from .scenes.tracks import Tracks, TrackType

__version__ = "0.1.0"
__all__ = [
    "Agent",
    "Calibrator",
    "ControlBounds",
    "Forecast",
    "Forecaster",
    "HJEngine",
    "KeepOutMonitor",
    "Outcome",
    "Pipeline",
    "Plan",
    "Planner",
    "PolygonEngine",
    "Query",
    "ReachEngine",
    "ReachgymError",
    "RoadType",
    "Roads",
    "Scene",
    "SceneError",
    "Shield",
    "ShieldedAgent",
    "TrackType",
    "Tracks",
    "TrajectronForecaster",
    "TubeObservation",
    "Tubes",
    "bicycle_step",
    "is_clear",
    "load_forecaster",
    "logged_actions",
    "make_agent",
    "open_scenes",
    "parallel_env",
    "save_policy",
    "sb3_env",
    "tracks_of",
]

_HOMES = {
    "Agent": "agents.agent",
    "parallel_env": "agents.envs",
    "logged_actions": "envs.logged",
    "make_agent": "agents.factory",
    "Calibrator": "calibration.calibrator",
    "Outcome": "calibration.calibrator",
    "Query": "calibration.calibrator",
    "KeepOutMonitor": "calibration.monitor",
    "Pipeline": "calibration.pipeline",
    "is_clear": "reachability.clearance",
    "Plan": "agents.planners.plan",
    "Planner": "agents.planners.plan",
    "save_policy": "agents.learned.storage",
    "ShieldedAgent": "agents.shield",
    "Shield": "agents.learned.wrappers",
    "TubeObservation": "agents.learned.wrappers",
    "sb3_env": "agents.learned.wrappers",
    "bicycle_step": "envs.simulator.bicycle:advance",
    "tracks_of": "envs.observations.dictionary",
    "Forecast": "forecasting.forecast",
    "Forecaster": "forecasting.forecast",
    "load_forecaster": "forecasting.loading",
    "TrajectronForecaster": "forecasting.trajectron.forecaster",
    "ControlBounds": "reachability.bounds",
    "ReachEngine": "reachability.bounds",
    "HJEngine": "reachability.hj.engine",
    "PolygonEngine": "reachability.polygon",
    "Tubes": "reachability.tubes",
    "Roads": "scenes.roads",
    "RoadType": "scenes.roads",
    "Scene": "scenes.scene",
    "open_scenes": "scenes.source",
    "Tracks": "scenes.tracks",
    "TrackType": "scenes.tracks",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'reachgym' has no attribute {name!r}")
    module, _, attribute = _HOMES[name].partition(":")
    return getattr(importlib.import_module(f".{module}", __name__), attribute or name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


watch_forks()
_NEWER = ("reachgym/Drive-v1", "reachgym/DriveFlat-v1")
for _id in _NEWER:  # on a reload, their unversioned specs would bar the others
    registry.pop(_id, None)
for _version in (0, 1):
    _settings = {"version": _version} if _version else {}
    register(f"reachgym/Drive-v{_version}", "reachgym.agents.envs:make_drive", kwargs=_settings)
    register(
        f"reachgym/DriveFlat-v{_version}",
        entry_point="reachgym.agents.envs:make_flat",
        vector_entry_point="reachgym.agents.envs:make_vector",
        kwargs=_settings,
    )
# v1 does not replace v0, which Gymnasium would call out of date and no longer give by default.
for _id in _NEWER:
    registry[_id].version = None
