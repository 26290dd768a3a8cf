"""The network's weights: their shapes, a random start, and their files."""

import hashlib
import io
import zipfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..._arrays import Floats
from ..._errors import ReachgymError
from ..._files import StrPath
from .batch import MODES, NODE_TYPES, Family
from .checkpoint import is_checkpoint, read_checkpoint
from .network import Layers, Shapes, affine_shapes, recurrent_shapes
from .official_inputs import OFFICIAL
from .own_inputs import OWN
from .routed import network as routed
from .routed.inputs import LANES, LANES_2
from .shipped import RELEASES
from .tensor_files import read_tensors, write_tensors

SHIPPED = RELEASES["trajectron"].path
FAMILIES = {family.name: family for family in (LANES_2, LANES, OWN, OFFICIAL)}

_FORMAT = "reachgym-trajectron"
_FUTURE_UNITS = 32
_MAX_BYTES = 256 << 20  # real files hold a few MB
_MAX_WEIGHT = 1e4  # trained weights are near 1; far larger ones overflow the outputs


@dataclass(frozen=True, eq=False)
class Weights:
    """Float32 arrays under the original's names, such as `VEHICLE/p_z_x.bias`."""

    family: Family
    arrays: dict[str, Floats]

    @classmethod
    def from_layers(cls, family: Family, layers: list[Layers]) -> "Weights":
        """Join the layers of the two node types."""
        parts = zip(NODE_TYPES, layers, strict=True)
        return cls(
            family, {t + name: np.asarray(a) for t, part in parts for name, a in part.items()}
        )

    def layers(self) -> list[Layers]:
        """The layers of each node type."""
        named = self.arrays.items()
        return [{n.removeprefix(t): a for n, a in named if n.startswith(t)} for t in NODE_TYPES]

    def towards(self, other: "Weights", share: float) -> "Weights":
        """These weights, moved a `share` of the way to `other` ones of their family."""
        step = np.float32(share)
        moved: dict[str, Floats] = {
            name: a + step * (other.arrays[name] - a) for name, a in self.arrays.items()
        }
        return Weights(self.family, moved)

    def upgraded(self) -> "Weights":
        """Weights that read the map, as the newest family of those."""
        if not self.family.reads_map:
            raise ReachgymError("only weights that read the map can be upgraded")
        if self.family is LANES_2:
            return self
        return Weights.from_layers(LANES_2, [routed.with_noise_inputs(p) for p in self.layers()])

    def digest(self) -> str:
        """A hash of the numbers, whatever file they came from."""
        digest = hashlib.sha256()
        for name in sorted(self.arrays):
            digest.update(name.encode() + self.arrays[name].astype("<f4").tobytes())
        return digest.hexdigest()[:12]


def shapes(family: Family) -> Shapes:
    """The name and shape of every array that `family` needs."""
    return {
        node_type + name: shape
        for index, node_type in enumerate(NODE_TYPES)
        for name, shape in _layer_shapes(family, index).items()
    }


def _layer_shapes(family: Family, node_type: int) -> Shapes:
    if family.reads_map:
        return routed.shapes(family.reads_noise)
    state, units = family.history_width[node_type], family.encoder_units
    decoder, condition = family.decoder_units, MODES + 2 * units
    affine = {
        "/p_z_x": (units, 2 * units),
        "/hx_to_z": (MODES, units),
        "/hxy_to_z": (MODES, 2 * units + 4 * _FUTURE_UNITS),
        "/node_future_encoder/initial_h": (_FUTURE_UNITS, state),
        "/node_future_encoder/initial_c": (_FUTURE_UNITS, state),
        "/decoder/initial_h": (decoder, condition),
        "/decoder/state_action.0": (2, state),
        "/decoder/proj_to_GMM_mus": (2, decoder),
        "/decoder/proj_to_GMM_log_sigmas": (2, decoder),
        "/decoder/proj_to_GMM_corrs": (1, decoder),
    }
    if family.learns_heading and NODE_TYPES[node_type] == "VEHICLE":
        affine["/unicycle_initializer"] = (1, 2 * units + 1)
    found = affine_shapes(affine)
    for name, rows in (("w1", units), ("w2", units), ("v", 1)):
        found[f"/edge_influence_encoder.{name}.weight"] = (rows, units)
    found |= recurrent_shapes("/node_history_encoder.{}_l0", 4, state, units)
    for other, width in zip(NODE_TYPES, family.neighbour_width, strict=True):
        found |= recurrent_shapes(f"->{other}/edge_encoder.{{}}_l0", 4, width + state, units)
    found |= recurrent_shapes("/node_future_encoder.{}_l0", 4, 2, _FUTURE_UNITS)
    found |= recurrent_shapes("/node_future_encoder.{}_l0_reverse", 4, 2, _FUTURE_UNITS)
    return found | recurrent_shapes("/decoder/rnn_cell.{}", 3, condition + 2, decoder)


def random_weights(seed: int, family: Family = LANES_2) -> Weights:
    """Untrained weights, whose forecasts lie near constant velocity."""
    rng = np.random.default_rng(seed)
    arrays = {}
    for name, shape in shapes(family).items():
        # What the map adds starts faint, so that an input which training never sees does no harm.
        faint = "GMM" in name or "/route_encoder/own" in name
        scale = 0.0 if len(shape) == 1 else shape[1] ** -0.5 * (0.1 if faint else 1.0)
        arrays[name] = rng.uniform(-scale, scale, shape).astype(np.float32)
        conditioned = name.endswith(("decoder/initial_h.weight", "rnn_cell.weight_ih"))
        if conditioned and not family.reads_map:  # modes start apart
            arrays[name][:, :MODES] = rng.normal(0.0, 0.5, (shape[0], MODES))
    return Weights(family, arrays)


def save_weights(weights: Weights, path: StrPath) -> None:
    """Write a safetensors file, all or nothing."""
    write_tensors(path, weights.arrays, _FORMAT, {"family": weights.family.name})


def load_weights(path: StrPath) -> Weights:
    """Read our safetensors, an official checkpoint, or the state dict of one as .npz.

    The name of shipped weights, such as "trajectron", stands for their file.
    """
    if isinstance(path, str) and path in RELEASES:
        path = RELEASES[path].path
    try:
        with Path(path).open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
        if len(content) > _MAX_BYTES:
            raise ReachgymError(f"is over {_MAX_BYTES >> 20} MB, too large for Trajectron++")
        return checked_weights(*_parse(content))
    except OSError as error:
        raise ReachgymError(f"{path}: cannot read: {error.strerror or error}") from error
    except ReachgymError as error:
        raise ReachgymError(f"{path}: {error}") from error


def _parse(content: bytes) -> tuple[Family, dict[str, Floats]]:
    if content[8:9] == b"{":
        arrays, notes = read_tensors(content, _FORMAT)
        if str(notes.get("family")) not in FAMILIES:
            raise ReachgymError(f"holds weights of the unknown family {notes.get('family')!r}")
        return FAMILIES[notes["family"]], arrays
    if is_checkpoint(content):
        return OFFICIAL, read_checkpoint(content, _MAX_BYTES)
    if content.startswith(b"PK"):
        return OFFICIAL, _read_npz(content)
    raise ReachgymError("is not a weights file; use .safetensors, an official .pt, or .npz")


def _read_npz(content: bytes) -> dict[str, Floats]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MAX_BYTES:
                raise ValueError(f"it unpacks to over {_MAX_BYTES >> 20} MB")
        with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
            return {name: np.asarray(arrays[name]) for name in arrays.files}
    except Exception as error:  # zipfile, zlib and NumPy raise many kinds
        raise ReachgymError(f"is a truncated or damaged archive ({error})") from error


def checked_weights(family: Family, arrays: dict[str, Floats]) -> Weights:
    """The arrays that `family` needs, or an error that says why they do not fit it."""
    for part, need in (("map_encoder", "a map encoder"), ("robot_future", "the robot's future")):
        if any(part in name for name in arrays):
            raise ReachgymError(f"needs {need}, which is not supported; use a model like int_ee")
    expected = shapes(family)
    for name, shape in expected.items():
        if name not in arrays:
            raise ReachgymError(
                f"has no array {name}; a model needs vehicles, pedestrians, edges and dynamics"
            )
        if arrays[name].shape != shape:
            raise ReachgymError(f"{name} has shape {arrays[name].shape}, but needs {shape}")
        if arrays[name].dtype.kind != "f" or not (np.abs(arrays[name]) < _MAX_WEIGHT).all():
            raise ReachgymError(f"{name} must hold finite floats under {_MAX_WEIGHT:g}")
    # With one Gaussian a mode, the original's head for the mixture's weights has no effect.
    for name in arrays.keys() - expected.keys():
        if "proj_to_GMM_log_pis" not in name:
            raise ReachgymError(f"has the array {name!r}, which this network has no use for")
    return Weights(family, {name: arrays[name].astype(np.float32) for name in expected})
