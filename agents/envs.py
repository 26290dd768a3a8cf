"""The envs' registered entry points. They build from their names what the envs cannot import."""

from collections.abc import Mapping
from typing import Any

from .._errors import ReachgymError, import_extra, require_choice
from ..envs.actions import GRID, require_count
from ..envs.base import SceneEnv
from ..envs.batched.extensions import Extensions
from ..envs.batched.fleet import OBSERVATIONS
from ..envs.drive import DriveEnv
from ..envs.flat import DriveFlatEnv
from ..envs.simulator.staging import TRAFFIC
from ..envs.vector import DriveVectorEnv
from ..scenes.source import Scenes

_WRAPPERS = {"shield": "Shield", "tubes": "TubeObservation"}
_LONGEST_HOLD = 10  # steps of an action that the vector env's shield can check


def make_drive(scenes: Scenes = None, **options: Any) -> DriveEnv:
    """Drive, from the arguments in docs/env.md."""
    _refuse_vector_options(options)
    return DriveEnv(scenes, **_with_extensions(options))


def make_flat(scenes: Scenes = None, **options: Any) -> DriveFlatEnv:
    """DriveFlat, from the arguments in docs/env.md."""
    _refuse_vector_options(options)
    return DriveFlatEnv(scenes, **_with_extensions(options))


def make_vector(num_envs: int = 1, scenes: Scenes = None, **options: Any) -> DriveVectorEnv:
    """DriveFlat's native vector env, from the arguments in docs/env.md."""
    return DriveVectorEnv(num_envs, scenes, **_with_extensions(options))


def parallel_env(scenes: Scenes = None, **options: Any) -> Any:
    """A PettingZoo `ParallelEnv` whose agents are a scene's moving vehicles. See docs/many.md.

    It takes DriveFlat-v1's arguments, `max_agents` and `shield`.
    """
    import_extra("pettingzoo", "pettingzoo")
    from ..envs.parallel import DriveParallelEnv

    for name in ("control", "autoreset_mode", "num_envs"):
        if name in options:
            raise ReachgymError(f"parallel_env has no {name}; for that, use gym.make_vec")
    if options.get("render_mode") == "human" or options.get("backend", "embedded") != "embedded":
        raise ReachgymError("parallel_env has only the embedded backend, and renders rgb_array")
    if options.get("tubes") or options.get("traffic", "replay") != "replay":
        raise ReachgymError(
            "in parallel_env your actions drive every moving vehicle, so leave out traffic and "
            "tubes; for those, use gym.make_vec with one agent in each world"
        )
    fixed = {"control": "all", "autoreset_mode": "Disabled"}
    return DriveParallelEnv(make_vector(1, scenes, **{"version": 1} | options | fixed))


# `gym.make` reads the render modes from the entry point.
vars(make_drive)["metadata"] = vars(make_flat)["metadata"] = SceneEnv.metadata


def _refuse_vector_options(options: dict[str, Any]) -> None:
    for name, wrapper in _WRAPPERS.items():
        if options.pop(name, False):
            raise ReachgymError(
                f"{name}=True is for the native vector env, from gym.make_vec with no "
                f"vectorization_mode; put a single env into reachgym.{wrapper}(env)"
            )
    if options.pop("control", "ego") != "ego":
        raise ReachgymError(
            "a single env has one agent; for many, use gym.make_vec or reachgym.parallel_env"
        )


def _with_extensions(options: dict[str, Any]) -> dict[str, Any]:
    """An env class's arguments. What is not asked for is not imported."""
    options, features, policy = dict(options), [], None
    traffic = options.get("traffic", "replay")
    if not str(traffic).startswith("sb3:"):
        require_choice("traffic", traffic, (*TRAFFIC, "ppo", "sb3:PATH"))
    require_choice("observation", options.get("observation", "features"), (*OBSERVATIONS, "route"))
    if options.get("observation") == "route":
        from .batched.routes import RouteFeatures

        features.append(RouteFeatures())
        options["observation"] = "features"
    tubes, shield = _tubes_and_shield(options)
    if traffic not in TRAFFIC:
        from .batched.traffic import PolicyTraffic

        policy, options["traffic"] = PolicyTraffic(traffic), "replay"
    return options | {"_extensions": Extensions((*features, *tubes), shield, policy)}


def _tubes_and_shield(options: dict[str, Any]) -> tuple[list[Any], Any]:
    """The tube features if any, and the shield or None. Their options are taken out."""
    wanted = {name: options.pop(name, False) for name in _WRAPPERS}
    pipeline = options.pop("pipeline", None)
    for name, value in wanted.items():
        require_choice(f"value of {name}", value, (False, True))
    if not any(wanted.values()):
        if pipeline is not None:
            raise ReachgymError("pipeline has no use without shield=True or tubes=True")
        return [], None
    if not isinstance(pipeline, Mapping | None):
        raise ReachgymError('pipeline takes the options of Pipeline, such as {"miss_rate": 0.1}')
    replayed = options.get("traffic", "replay") == "replay" and options.get("control") != "all"
    if wanted["tubes"] and not replayed:
        raise ReachgymError(
            "tubes=True issues tubes along the logs, so the traffic has to replay them; use "
            'traffic="replay" and control="ego", or reachgym.TubeObservation around a single env'
        )
    hold = require_count("action_repeat", options.get("action_repeat", 1))
    if wanted["shield"] and options.get("ego") == "log":
        raise ReachgymError('with ego="log" there are no actions to shield; leave one of them out')
    if wanted["shield"] and hold > _LONGEST_HOLD:
        raise ReachgymError(f"the shield needs an action_repeat of at most {_LONGEST_HOLD}")
    from .batched.shield import BatchShield
    from .batched.tubes import LoggedTubes

    tubes = LoggedTubes(pipeline or {})
    choices = GRID if options.get("actions") == "discrete" else None
    shield = BatchShield(tubes, hold, choices) if wanted["shield"] else None
    return [tubes] if wanted["tubes"] else [], shield
