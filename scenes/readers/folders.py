"""Find the scene files under a folder, and tell them from whatever else lies there."""

import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from ..._errors import SceneError
from ..files.content import blaming
from ..shelf import Broken, Shelf
from .formats import Companion, SingleFile, detect, open_file

# These hold one scene each, so listing them need not open them.
_ONE_SCENE = re.compile(r"\.(json|pkl|pickle|parquet)(\.gz)?$", re.IGNORECASE)
_TO_OPEN = re.compile(r"\.tfrecord|\.pack$|\.csv(\.gz)?$", re.IGNORECASE)
_MAPPING = "dataset_mapping.pkl"
_COMPANIONS = {
    r"dataset_(summary|mapping)\.pkl": "a ScenarioNet dataset's index",
    r"log_map_archive_.*\.json(\.gz)?": "an Argoverse 2 map, read with its scenario",
    r"(?i)(readme|licen[cs]e)(\.txt|\.rst)?|.*\.md": "documentation",
    r"valid_files\.json": "Nocturne's list of files",
}

Ignored = list[tuple[Path, str]]  # files that are not scenes, and what they are


def open_folder(folder: Path, ignored: Ignored, window: int | None = None) -> list[Shelf]:
    """The scene files in and below `folder`, sorted by path. Other files are added to `ignored`."""
    shelves: list[Shelf] = []
    return _open_all(_walk(folder, (), shelves), shelves, ignored, window)


def open_matches(paths: list[Path], ignored: Ignored, window: int | None) -> list[Shelf]:
    """The same for the files and folders that a pattern has matched. Each file counts once."""
    shelves: list[Shelf] = []
    files = (f for path in paths for f in (_walk(path, (), shelves) if path.is_dir() else [path]))
    return _open_all(dict.fromkeys(files), shelves, ignored, window)


def _open_all(
    paths: Iterable[Path], shelves: list[Shelf], ignored: Ignored, window: int | None
) -> list[Shelf]:
    mappings = []
    for path in paths:
        companion = next(
            (what for p, what in _COMPANIONS.items() if re.fullmatch(p, path.name)), ""
        )
        if path.name == _MAPPING:
            mappings.append(path)
        shelf = None if companion else _shelf(path, window)
        if isinstance(shelf, Companion):
            ignored.append((path, shelf.what))
        elif shelf:
            shelves.append(shelf)
        else:
            ignored.append((path, companion or "not a scene file"))
    return shelves + _listed_elsewhere(mappings, shelves) if mappings else shelves


def _walk(folder: Path, above: tuple[str, ...], shelves: list[Shelf]) -> Iterator[Path]:
    """Every visible file. A folder that cannot be listed joins `shelves`, to be reported."""
    real = os.path.realpath(folder)
    if real in above:  # a link back up
        return
    try:
        with blaming(folder), os.scandir(folder) as listing:
            entries = sorted(listing, key=lambda entry: entry.name)
    except SceneError as error:
        if not above:
            raise
        shelves.append(Broken(folder, str(error)))
        return
    for entry in entries:
        if entry.name.startswith((".", "~$")) or entry.name in ("__MACOSX", "__pycache__"):
            continue
        path = folder / entry.name
        if os.path.isdir(path) if entry.is_symlink() else entry.is_dir():
            yield from _walk(path, (*above, real), shelves)
        else:
            yield path


def _shelf(path: Path, window: int | None) -> Shelf | None:
    """A file's scenes. One that is named like a scene file counts even if it is broken."""
    if _ONE_SCENE.search(path.name):
        return SingleFile(path)
    expected = bool(_TO_OPEN.search(path.name))
    try:
        with blaming(path):
            expected = expected or detect(path) is not None
        return open_file(path, window) if expected else None
    except SceneError as error:
        return Broken(path, str(error)) if expected else None


def _listed_elsewhere(mappings: list[Path], found: list[Shelf]) -> list[Shelf]:
    """Merged and filtered ScenarioNet datasets hold no scenarios, only where to find them."""
    from .scenarionet import read_mapping

    known = {os.path.realpath(shelf.path) for shelf in found if shelf.path}
    shelves: list[Shelf] = []
    for mapping in mappings:
        try:
            with blaming(mapping):
                listed = {os.path.realpath(path): path for path in read_mapping(mapping)}
        except SceneError as error:
            shelves.append(Broken(mapping, str(error)))
            continue
        shelves += map(SingleFile, sorted(p for real, p in listed.items() if real not in known))
        known.update(listed)
    return shelves
