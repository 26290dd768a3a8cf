"""Stable-Baselines3 zips, with a record of the env that the policy needs."""

import itertools
import warnings
import zipfile
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import orjson
from gymnasium import spaces

from ..._arrays import MAX_STEPS
from ..._errors import ReachgymError, import_extra
from ..._files import StrPath, replacing
from ...envs.actions import ACTIONS, action_space, require_count
from ...envs.batched.fleet import OBSERVATIONS, flat_space
from ...envs.observations.dictionary import observation_space
from ...envs.simulator.staging import VERSIONS
from ..live_tubes import TUBE_FEATURES, space_with_tubes
from . import rescaling
from .route_features import ROUTE_FEATURES

_VERSION = 4  # 1 has no `env`, and means v0; 2 and 3 are as 4, with the weights of their number
_RECORD = "reachgym.json"  # SB3 ignores members that it does not know
# Pickled functions that only training needs, and that do not load in another version of Python.
_UNUSED = dict.fromkeys(["learning_rate", "lr_schedule", "clip_range", "clip_range_vf"])
_ACCEPTED = "give the zip that `reachgym ppo` or a Stable-Baselines3 model's save() wrote"


@dataclass(frozen=True)
class Interface:
    """What a policy sees and does."""

    observation: str  # one of DriveFlat's, or "dict" for Drive's
    tubes: bool  # it was trained behind TubeObservation
    actions: str
    action_repeat: int
    env: str  # "v0" or "v1"


def save_policy(model: Any, path: StrPath, *, action_repeat: int | None = None) -> None:
    """Save a Stable-Baselines3 model so that `sb3:PATH` drives as it was trained to.

    `action_repeat` is read from the model's env unless it is given. The env's version is recorded.
    """
    if action_repeat is None:
        try:
            action_repeat = model.get_env().get_attr("action_repeat")[0]
        except AttributeError as error:
            raise ReachgymError(
                f"{path}: the model has no reachgym env to tell its action repeat; "
                "pass action_repeat"
            ) from error
    try:
        env = f"v{model.get_env().get_attr('version')[0]}"
    except AttributeError:
        env = None
    seen, done = model.observation_space, model.action_space
    interface, ours = _interface(path, seen, done, action_repeat, env)
    record = {"format_version": _VERSION, **asdict(interface)}
    if rescaling.env_rescales(model) or rescaling.zip_rescales(vars(model), ours):
        # Saved all the same, so that no training is lost. Every release refuses this record.
        record["rescaled"] = True
        warnings.warn(f"{path}: cannot drive as sb3:PATH: it {rescaling.CAUSE}", stacklevel=2)
    with replacing(path) as scratch:
        with scratch.open("wb") as file:
            model.save(file)
        with zipfile.ZipFile(scratch, "a") as archive:
            archive.writestr(_RECORD, orjson.dumps(record))


def load_policy(path: StrPath) -> tuple[Any, Interface]:
    """The network in a zip of any SB3 algorithm, and what it needs. This unpickles the file."""
    import_extra("stable_baselines3", "rl")
    from stable_baselines3.common.save_util import load_from_zip_file

    record, _ = _read_record(path)
    try:
        loaded: Any = load_from_zip_file(Path(path), custom_objects=_UNUSED, device="cpu")
        data, weights, _ = loaded
        seen, done = data["observation_space"], data["action_space"]
        options = ({"use_sde": True} if data.get("use_sde") else {}) | data["policy_kwargs"]
        network = data["policy_class"](seen, done, lambda _: 0.0, **options)
        network.load_state_dict(weights["policy"])
    except Exception as error:  # unpickling may raise anything
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        raise ReachgymError(f"{path}: the policy cannot be loaded ({cause:.200})") from error
    repeat, env = record.get("action_repeat", 1), record.get("env")
    interface, ours = _interface(path, seen, done, repeat, env)
    if record.get("rescaled") or rescaling.zip_rescales(data, ours):
        raise ReachgymError(f"{path}: {rescaling.CAUSE}")
    if record and record != asdict(interface):
        raise ReachgymError(
            f"{path}: its {_RECORD} says {record}, but it holds {asdict(interface)}"
        )
    return network, interface


def format_of(path: StrPath) -> int:
    """The version of a policy's format, which tells whose tubes it saw, if any."""
    return _read_record(path)[1]


def _read_record(path: StrPath) -> tuple[dict[str, Any], int]:
    """Our record and its version; no record for a plain SB3 zip. Nothing is unpickled."""
    try:
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
            record = orjson.loads(archive.read(_RECORD)) if _RECORD in names else None
        version = _VERSION if record is None else int(record.pop("format_version"))
    except OSError as error:
        raise ReachgymError(f"{str(path)!r}: {error.strerror or error}; {_ACCEPTED}") from error
    except Exception as error:  # a damaged archive or record fails in many ways
        raise ReachgymError(f"{path}: is damaged or not a zip ({error}); {_ACCEPTED}") from error
    if version > _VERSION:
        raise ReachgymError(
            f"{path}: has format version {version}, and this reachgym reads up to {_VERSION}; "
            "upgrade it"
        )
    if not {"data", "policy.pth"} <= set(names):
        raise ReachgymError(f"{path}: holds no policy; {_ACCEPTED}")
    return {"env": "v0", **record} if record and version < 2 else record or {}, version


def _interface(
    path: StrPath, seen: Any, done: Any, action_repeat: object, env: object
) -> tuple[Interface, spaces.Space[Any]]:
    """The interface with these shapes and its own space, or an error that says how they differ.

    The spaces tell the env's version, except with Nocturne's observation; there `env` does.
    """
    actions = next((kind for kind in ACTIONS if action_space(kind) == done), None)
    if actions is None:
        ours = " or ".join(str(action_space(kind)) for kind in ACTIONS)
        raise ReachgymError(f"{path}: the policy acts in {_brief(done)}, but the env takes {ours}")
    repeat = require_count(f"{path}: action_repeat", action_repeat)
    for version in sorted(VERSIONS, key=lambda version: f"v{version}" != env):
        plain = {kind: flat_space(kind, version) for kind in OBSERVATIONS}
        plain = plain | {"route": flat_space("features", version, ROUTE_FEATURES)}
        plain = plain | {"dict": observation_space(version)}
        for (kind, space), steps in itertools.product(plain.items(), range(MAX_STEPS + 1)):
            own = space_with_tubes(space, steps) if steps else space
            if _layout(own) == _layout(seen):
                return Interface(kind, steps > 0, actions, repeat, f"v{version}"), own
    size, later = (flat_space("features", version).shape[0] for version in VERSIONS)
    raise ReachgymError(
        f"{path}: the policy observes {_brief(seen)}, but DriveFlat-v0 gives shape ({size},), "
        f"or ({size + TUBE_FEATURES},) with tubes, DriveFlat-v1 ({later},) or "
        f"({later + TUBE_FEATURES},), and Drive-v0 {_brief(observation_space())}"
    )


def _layout(space: spaces.Space[Any]) -> object:
    if isinstance(space, spaces.Dict):
        return {key: part.shape for key, part in space.items()}
    return space.shape


def _brief(space: spaces.Space[Any]) -> str:
    if isinstance(space, spaces.Dict):
        return f"a Dict of {', '.join(space)}"
    if isinstance(space, spaces.Box):
        return f"a Box of shape {space.shape} from {space.low.min():g} to {space.high.max():g}"
    return str(space)
