"""Agents by name."""

from functools import partial
from typing import Any

from .._errors import ReachgymError, require_choice
from .._plugins import load_class
from ..calibration.config import PipelineConfig
from ..calibration.pipeline import Pipeline
from .agent import Agent
from .baselines import ConstantAgent, IDMAgent, ReplayAgent
from .driver import Driver
from .learned.policies import PolicyAgent, RandomAgent, ShippedAgent
from .pdm import PDMAgent
from .planners.assurance import Assurance
from .planners.mpc.others.margin import fixed_margin
from .planners.mpc.planner import MPCPlanner
from .planners.plan import Planner
from .settings import DriveSettings

# The set method of each agent that has a pipeline.
_METHODS = {
    "mpc": "adaptive",
    **{name: name for name in ("paper", "nakamura", "luo", "uncalibrated", "nominal")},
    "margin": "nominal",
}
_SIMPLE = {
    "ppo": ShippedAgent,
    "constant": ConstantAgent,
    "random": RandomAgent,
    "replay": ReplayAgent,
}
AGENTS = (*_METHODS, "blind", "pdm", "idm", *_SIMPLE)
PLANNERS = ("mpc", "reach-avoid")


def make_agent(name: str = "mpc", *, planner: str | Planner = "mpc", **options: Any) -> Agent:
    """Build one of `AGENTS`, a saved policy as `sb3:PATH`, or your own as `module:Class`.

    `planner` and `options`, the fields of `PipelineConfig` and `DriveSettings`, are checked for
    every agent and used by those that have a planner or a pipeline.
    """
    settings, options = DriveSettings.split(options)
    config = PipelineConfig.from_options(options)
    if isinstance(planner, str) and ":" not in planner:
        require_choice("planner", planner, (*PLANNERS, "module:Class"))
    if name.startswith("sb3:"):
        return PolicyAgent(name.removeprefix("sb3:"), **options)
    if ":" in name:
        return _users_own(name, "an agent", ("reset", "act"))
    require_choice("agent", name, (*AGENTS, "sb3:PATH", "module:Class"))
    if name in ("pdm", "idm"):
        return (PDMAgent if name == "pdm" else IDMAgent)(settings.caution)
    if name in _SIMPLE:
        return _SIMPLE[name]()
    pipeline = None if name == "blind" else Pipeline(**{"method": _METHODS[name], **options})
    if planner == "mpc":
        margin = partial(fixed_margin, scale=settings.caution) if name == "margin" else None
        assurance = Assurance(settings.plan_risk, config.carry)
        return Driver(pipeline, MPCPlanner(settings, margin=margin, assurance=assurance))
    return Driver(pipeline, _planner(planner))


def _planner(spec: str | Planner) -> Planner:
    if not isinstance(spec, str):
        return spec
    if spec == "reach-avoid":
        from .planners.reach_avoid.planner import ReachAvoidPlanner  # imports JAX

        return ReachAvoidPlanner()
    return _users_own(spec, "a planner", ("reset", "plan"))


def _users_own(spec: str, what: str, methods: tuple[str, ...]) -> Any:
    """An instance of the class that `spec` names, which must have `methods`."""
    found = load_class(spec)
    for method in methods:
        if not callable(getattr(found, method, None)):
            raise ReachgymError(f"{spec}: {what} needs a method {method}()")
    try:
        return found()
    except Exception as error:  # the user's class may raise anything
        cause = f"{type(error).__name__}: {error}"
        raise ReachgymError(f"{spec}: cannot be built with no arguments ({cause})") from error
