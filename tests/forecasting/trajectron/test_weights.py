"""Weights files and checkpoints: what loads, and what is refused."""

import pickle

import numpy as np
import pytest
import safetensors.numpy
from trajectron_helpers import legacy_checkpoint, legacy_file, module, named, parameter

from reachgym._errors import ReachgymError
from reachgym.forecasting.loading import load_forecaster, shipped_spec
from reachgym.forecasting.trajectron.official_inputs import OFFICIAL
from reachgym.forecasting.trajectron.tensor_files import write_tensors
from reachgym.forecasting.trajectron.weights import (
    SHIPPED,
    Weights,
    load_weights,
    random_weights,
    save_weights,
)

ORIGINAL = random_weights(1, OFFICIAL)
BIAS = "VEHICLE/p_z_x.bias"


def write(folder, suffix, arrays=ORIGINAL.arrays):
    path = folder / f"model{suffix}"
    if suffix == ".pt":
        path.write_bytes(legacy_checkpoint(arrays))
    elif suffix == ".npz":
        np.savez(path, **arrays)
    else:
        save_weights(Weights(OFFICIAL, arrays), path)
    return path


def refused(path, cause, content=None):
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(ReachgymError, match=cause) as caught:
        load_weights(path)
    assert str(caught.value).startswith(f"{path}: ")
    assert "\n" not in str(caught.value)


every_format = pytest.mark.parametrize("suffix", [".pt", ".npz", ".safetensors"])


@every_format
def test_each_format_gives_the_same_forecaster(tmp_path, suffix):
    path = write(tmp_path, suffix)
    np.testing.assert_equal(load_weights(path).arrays, ORIGINAL.arrays)
    forecaster = load_forecaster(str(path))
    assert (forecaster.name, forecaster.family) == (f"trajectron:{ORIGINAL.digest()}", "official")


@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.filterwarnings("ignore")
def test_files_that_torch_writes_load(tmp_path, zipped):
    torch = pytest.importorskip("torch")
    root = torch.nn.ModuleDict()
    for name, array in ORIGINAL.arrays.items():
        *parents, leaf = name.split(".")
        node = root
        for parent in parents:
            if parent not in node:
                node[parent] = torch.nn.ModuleDict()
            node = node[parent]
        node.register_parameter(leaf, torch.nn.Parameter(torch.tensor(array)))
    for saved in (root, root.state_dict()):
        torch.save(saved, tmp_path / "model.pt", _use_new_zipfile_serialization=zipped)
        np.testing.assert_equal(load_weights(tmp_path / "model.pt").arrays, ORIGINAL.arrays)


def test_the_name_follows_the_numbers():
    changed = Weights(OFFICIAL, ORIGINAL.arrays | {BIAS: ORIGINAL.arrays[BIAS] + 1e-6})
    assert changed.digest() != ORIGINAL.digest()


def test_the_shipped_weights_are_small_and_the_default():
    assert SHIPPED.stat().st_size < 5e6
    forecaster = load_forecaster("trajectron")
    assert (forecaster.name, forecaster.family) == (
        load_forecaster(str(SHIPPED)).name,
        "lanes-2",
    )


@pytest.mark.parametrize("spec", [*(f"trajectron-{n}" for n in (1, 2, 3, 4)), "kinematic"])
def test_a_built_in_forecaster_is_found_by_its_name(spec):
    assert shipped_spec(load_forecaster(spec).name) == spec
    assert shipped_spec(f"trajectron:{ORIGINAL.digest()}") is None


def test_the_first_weights_keep_the_name_that_stored_states_hold():
    forecaster = load_forecaster("trajectron-1")
    assert (forecaster.name, forecaster.family) == ("trajectron:b0f5383543f6", "trajectron")


@every_format
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({BIAS: np.zeros(31, np.float32)}, r"p_z_x.bias has shape \(31,\), but needs \(32,\)"),
        ({BIAS: np.full(32, np.nan, np.float32)}, "p_z_x.bias must hold finite"),
        ({BIAS: None}, "has no array VEHICLE/p_z_x.bias"),
        ({"VEHICLE/map_encoder.fc.bias": np.zeros(3, np.float32)}, "needs a map encoder"),
        ({"robot_future_encoder.bias": np.zeros(3, np.float32)}, "needs the robot's future"),
        ({"VEHICLE/q_z_xy.bias": np.zeros(3, np.float32)}, "q_z_xy.bias.*no use"),
    ],
)
def test_weights_that_do_not_fit_are_refused(tmp_path, suffix, change, cause):
    arrays = {name: a for name, a in (ORIGINAL.arrays | change).items() if a is not None}
    refused(write(tmp_path, suffix, arrays), cause)


@every_format
def test_a_truncated_file_is_refused(tmp_path, suffix):
    path = write(tmp_path, suffix)
    content = path.read_bytes()
    for length in (12, 600, 5000, len(content) // 2, len(content) - 1):
        refused(path, "truncated", content[:length])


def test_a_map_encoder_module_is_refused_by_its_cause(tmp_path):
    encoder = module(kind="model.components.map_encoder.CNNMapEncoder")
    content = legacy_file(module(children={"VEHICLE/map_encoder": encoder}), {})
    refused(tmp_path / "model.pt", "needs a map encoder", content)


def test_a_pickle_that_names_anything_else_is_refused_and_not_run(tmp_path):
    made = tmp_path / "made"
    call = named("os.mkdir") + pickle.dumps((str(made),), protocol=2)[2:-1] + b"R"
    for content in (legacy_file(call, {}), b"\x80\x02" + call + b"."):
        refused(tmp_path / "model.pt", "names 'os.mkdir'", content)
    assert not made.exists()


@pytest.mark.parametrize(
    ("shape", "strides", "offset"),
    [((5,), (1,), 0), ((4,), (1,), 1), ((2,), (-1,), 0), ((2,), (1,), -1)],
)
def test_a_tensor_cannot_reach_outside_its_storage(tmp_path, shape, strides, offset):
    root = module({"weight": parameter("a", shape, strides, offset)})
    refused(tmp_path / "model.pt", "damaged", legacy_file(root, {"a": np.zeros(4)}))


def test_a_checkpoint_that_contains_itself_or_claims_terabytes_is_refused(tmp_path):
    loop = {}
    loop["a"] = loop
    content = legacy_file(pickle.dumps(loop, protocol=2)[2:-1], {})
    refused(tmp_path / "model.pt", "contain themselves", content)
    huge = module({"weight": parameter("a", (10**6, 10**6), (0, 0))})
    refused(tmp_path / "model.pt", "over 256 MB", legacy_file(huge, {"a": np.zeros(4)}))


@pytest.mark.filterwarnings("ignore:invalid escape")
def test_damaged_checkpoints_raise_only_our_error(tmp_path):
    content = legacy_checkpoint({"a.weight": np.ones((2, 2)), "a.bias": np.ones(2)})
    rng = np.random.default_rng(0)
    for _ in range(400):
        damaged = np.frombuffer(content, np.uint8).copy()
        damaged[rng.integers(len(content), size=2)] = rng.integers(256, size=2)
        refused(tmp_path / "model.pt", None, damaged.tobytes())


def test_other_files_are_refused(tmp_path):
    path = tmp_path / "model.safetensors"
    refused(path, "cannot read")
    refused(path, "not a weights file", b"")
    refused(path, "not a weights file", b"version https://git-lfs.github.com/spec/v1")
    refused(path, "not a PyTorch checkpoint", pickle.dumps([1, 2]))
    refused(path, "not of the format", safetensors.numpy.save({"a": np.zeros(1)}))
    write_tensors(path, ORIGINAL.arrays, "reachgym-trajectron", {"version": 2})
    refused(path, "version 2.*upgrade")
    write_tensors(path, ORIGINAL.arrays, "reachgym-trajectron", {"family": ["other"]})
    refused(path, "unknown family")
    np.savez(tmp_path / "objects.npz", a=np.array([{}]))
    refused(tmp_path / "objects.npz", "allow_pickle")


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("trajectory", "no such forecaster or file; use trajectron, kinematic"),
        ("fractions:Fraction", "needs a string attribute `name`"),
        ("threading:Thread", "needs a method forecast"),
        ("datetime:date", "cannot be built without arguments"),
    ],
)
def test_a_bad_forecaster_name_says_what_is_wrong(spec, cause):
    with pytest.raises(ReachgymError, match=cause):
        load_forecaster(spec)


def test_a_users_class_loads():
    spec = "reachgym.forecasting.kinematic:KinematicForecaster"
    assert load_forecaster(spec).name == load_forecaster("kinematic").name
