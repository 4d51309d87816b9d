"""Writing the zip, so that its path holds either the whole new file or whatever it held before."""

import hashlib
import itertools
import json
import os
import secrets
import shutil
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from .._types import Array
from .npy import Unheld, pieces
from .record import Tree

FORMAT, VERSION = "ecoinf results", 1
MANIFEST, CONTENTS = "manifest.json", "results.json"
ALWAYS_PLAUSIBLE = 2**25  # bytes, once unpacked
MOST_PACKED = 100  # times
SAMPLE = 2**16  # bytes that tell whether a file is worth compressing


def is_plausible(unpacked: int, packed: int) -> bool:
    return unpacked <= max(ALWAYS_PLAUSIBLE, MOST_PACKED * packed)


def pack(tree: Tree, path: Path) -> None:
    target = path.resolve()  # through a link, as open() would write
    if target.exists() and not target.is_file():
        raise ValueError(f"{str(path)!r} is a folder or a device. Give the name of a file.")
    if target.exists() and not os.access(target, os.W_OK):  # replacing it would not ask
        raise PermissionError(f"{str(path)!r} is read-only. Save under another name.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {str(path.parent)!r} to save in.")
    arrays: dict[str, Array | Unheld] = {}
    contents = _json(_without_arrays(tree, "", arrays))
    draft = target.with_name(f".ecoinf-{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            if not is_plausible(_zip(file, contents, arrays, compress=True), file.tell()):
                file.seek(0)  # data this regular would be refused on loading
                file.truncate()
                _zip(file, contents, arrays, compress=False)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def _without_arrays(value: object, place: str, arrays: dict[str, Array | Unheld]) -> object:
    if isinstance(value, np.ndarray | Unheld):
        name = f"{place[1:]}.npy"
        arrays[name] = value
        return name
    if isinstance(value, dict):
        return {key: _without_arrays(v, f"{place}/{key}", arrays) for key, v in value.items()}
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return [_without_arrays(v, f"{place}/{at}", arrays) for at, v in enumerate(value)]
    return value


def _json(tree: object) -> bytes:
    return json.dumps(tree, indent=1, allow_nan=False).encode("ascii")


def _zip(file: BinaryIO, contents: bytes, arrays: dict[str, Array | Unheld], compress: bool) -> int:
    """Returns the size once unpacked."""
    with zipfile.ZipFile(file, "w") as archive:
        digests = {CONTENTS: _add(archive, CONTENTS, iter([contents]), compress)}
        for name, array in arrays.items():
            digests[name] = _add(archive, name, pieces(array), compress)
        manifest = _json({"format": FORMAT, "version": VERSION, "sha256": digests})
        _add(archive, MANIFEST, iter([manifest]), compress)
        return sum(member.file_size for member in archive.infolist())


def _add(archive: zipfile.ZipFile, name: str, parts: Iterator[bytes], compress: bool) -> str:
    first = list(itertools.islice(parts, 2))
    sample = first[-1][:SAMPLE]
    member, digest = zipfile.ZipInfo(name), hashlib.sha256()  # undated: one result, one file
    member.external_attr = 0o644 << 16
    if compress and len(zlib.compress(sample, 1)) < len(sample) / 2:
        member.compress_type = zipfile.ZIP_DEFLATED
    with archive.open(member, "w", force_zip64=True) as stream:
        for part in itertools.chain(first, parts):
            digest.update(part)
            stream.write(part)
    return digest.hexdigest()
