"""The stored form of a model: arrays in safetensors, all else in a JSON manifest. Never pickle."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

import numpy as np
import safetensors.numpy

from covarisk.core.arrays import Array
from covarisk.core.errors import ArtifactError
from covarisk.surfaces.grid_sheet import GridSheet
from covarisk.surfaces.joint import JointSurface
from covarisk.surfaces.multi_sheet import MultiSheet
from covarisk.surfaces.scattered_sheet import ScatteredSheet
from covarisk.surfaces.script_sheet import ScriptSheet
from covarisk.surfaces.sheet import Stored

FORMAT_VERSION = 1
SURFACES, MANIFEST = FILES = ("surfaces.safetensors", "manifest.json")

_SHEET_KINDS: tuple[type[Stored], ...] = (GridSheet, ScatteredSheet, MultiSheet, ScriptSheet, JointSurface)
_WRITTEN_BY = f"covarisk {version('covarisk')}"
_CHECKSUM_FIELD = b'{"checksum": "'
_DIGITS = 64


def packed(manifest: dict[str, Any], sheets: Sequence[Stored]) -> dict[str, bytes]:
    entries = []
    tensors: dict[str, Array] = {}
    for index, sheet in enumerate(sheets):
        data, arrays = sheet.stored()
        entries.append({"kind": sheet.kind} | data)
        # safetensors silently scrambles arrays that are not C-contiguous.
        tensors |= {f"{index}/{name}": np.asarray(array, order="C") for name, array in arrays.items()}
    surfaces = safetensors.numpy.save(tensors)
    head = {
        "format_version": FORMAT_VERSION,
        "written_by": _WRITTEN_BY,
        "surfaces_checksum": _sha256(surfaces),
    }
    # The manifest's first field is the checksum of every byte after it.
    rest = b'", ' + json.dumps(head | manifest | {"sheets": entries}, allow_nan=False).encode()[1:]
    return {SURFACES: surfaces, MANIFEST: _CHECKSUM_FIELD + _sha256(rest).encode() + rest}


def unpacked(files: dict[str, bytes]) -> tuple[dict[str, Any], list[Stored]]:
    if absent := [name for name in FILES if name not in files]:
        raise ArtifactError(f"the artifact has no {absent[0]}")
    text = files[MANIFEST].removeprefix(_CHECKSUM_FIELD)
    if text[:_DIGITS] != _sha256(text[_DIGITS:]).encode():
        raise ArtifactError(f"{MANIFEST} is damaged: it does not match its checksum")
    manifest: dict[str, Any] = json.loads(files[MANIFEST])
    if manifest["format_version"] > FORMAT_VERSION:
        raise ArtifactError(f"artifact format {manifest['format_version']} needs a later release of covarisk")
    if manifest["surfaces_checksum"] != _sha256(files[SURFACES]):
        raise ArtifactError(f"{SURFACES} is damaged: it does not match its checksum")

    arrays: dict[int, dict[str, Array]] = defaultdict(dict)
    for path, array in safetensors.numpy.load(files[SURFACES]).items():
        index, name = path.split("/", 1)
        arrays[int(index)][name] = array
    kinds = {kind.kind: kind for kind in _SHEET_KINDS}
    entries = enumerate(manifest.pop("sheets"))
    return manifest, [kinds[data.pop("kind")].restore(data, arrays[index]) for index, data in entries]


def _sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
