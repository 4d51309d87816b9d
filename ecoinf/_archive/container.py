"""The zip. It is written whole or not at all, and checked before anything in it is used."""

import hashlib
import itertools
import json
import os
import secrets
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from .._memory import check_bytes, holds_basis
from .._types import Array
from .npy import Unheld, pieces, view
from .record import Record, Tree, Unreadable, damaged

FORMAT, VERSION = "ecoinf results", 2
MANIFEST, CONTENTS = "manifest.json", "results.json"
ALWAYS_PLAUSIBLE = 2**25  # bytes, once unpacked
MOST_PACKED = 100  # times
SAMPLE = 2**16  # bytes that tell whether a file is worth compressing
PIECE = 2**22  # bytes
ALIGNMENT = 64
JSON_GROWTH = 8  # from text to Python's objects
FOREIGN = "is not a result saved by ecoinf. Only files written by Results.save() can be loaded."
# What zipfile raises depends on which byte is wrong.
ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)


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


def unpack(path: Path) -> Record:
    with path.open("rb") as file, _opened(file) as archive:
        sizes = _sizes(archive, os.fstat(file.fileno()).st_size)
        digests = _manifest(archive, sizes)
        basis = [name for name in digests if name.startswith("basis/")]
        on_disk = [] if holds_basis(sum(sizes[name] for name in basis) // 8, 1) else basis
        held = sum(sizes.values()) - sum(sizes[name] for name in on_disk)
        needed = held + JSON_GROWTH * sizes[CONTENTS]
        check_bytes(needed, f"Loading {path.name!r}", "Load it on a larger machine.")
        files = _mapped({name: _pieces(archive, name, digests[name]) for name in on_disk})
        for name in digests.keys() - files.keys():
            files[name] = _held(_pieces(archive, name, digests[name]), sizes[name])
    contents = files.pop(CONTENTS).tobytes()
    return Record.parse(contents, CONTENTS, {name: view(f, name) for name, f in files.items()})


def _opened(file: BinaryIO) -> zipfile.ZipFile:
    start = file.read(2)
    if start[:1] == b"\x80":
        raise Unreadable(f"{FOREIGN} It looks like a pickle, which ecoinf never opens.")
    if start != b"PK":
        raise Unreadable(FOREIGN if len(start) == 2 else "is empty. Use another copy of it.")
    try:
        return zipfile.ZipFile(file)
    except ZIP_FAULTS:
        raise damaged("it is cut short, or its list of contents is broken") from None


def _sizes(archive: zipfile.ZipFile, packed: int) -> dict[str, int]:
    """zipfile never gives more of a file than this, if it is stored or deflated."""
    members = [member for member in archive.infolist() if not member.filename.endswith("/")]
    sizes = {member.filename: member.file_size for member in members}
    if not is_plausible(unpacked := sum(sizes.values()), packed):
        raise Unreadable(
            f"is too large once unpacked: its {packed:,} bytes would become {unpacked:,}, which "
            "no saved result does. It was not unpacked."
        )
    if MANIFEST not in sizes:
        raise Unreadable(FOREIGN)
    if len(sizes) < len(members):
        raise damaged("two of its files have one name")
    if {member.compress_type for member in members} - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
        raise damaged("it is compressed in another way")
    return sizes


def _manifest(archive: zipfile.ZipFile, sizes: dict[str, int]) -> dict[str, str]:
    check_bytes(JSON_GROWTH * sizes[MANIFEST], "The file's list of contents", "It may be damaged.")
    manifest = Record.parse(b"".join(_pieces(archive, MANIFEST, None)), MANIFEST, {})
    if not isinstance(manifest.value, dict) or manifest.value.get("format") != FORMAT:
        raise Unreadable(FOREIGN)
    if (version := manifest["version"].integer((1, np.inf))) > VERSION:
        raise Unreadable(
            f"has format {version}, from a newer version of ecoinf; this one reads up to format "
            f"{VERSION}. Upgrade ecoinf."
        )
    digests = {name: digest.text() for name, digest in manifest["sha256"].entries().items()}
    for name in sorted(digests.keys() ^ (sizes.keys() - {MANIFEST})):
        raise damaged(f"{name!r} {'is missing' if name in digests else 'was added'}")
    if CONTENTS not in digests:
        raise damaged(f"{CONTENTS!r} is missing")
    return digests


def _pieces(archive: zipfile.ZipFile, name: str, expected: str | None) -> Iterator[bytes]:
    digest, missing = hashlib.sha256(), archive.getinfo(name).file_size
    try:
        with archive.open(name) as stream:
            while piece := stream.read(PIECE):
                digest.update(piece)
                missing -= len(piece)
                yield piece
    except ZIP_FAULTS:
        raise damaged(f"{name!r} cannot be unpacked") from None
    if missing or expected not in (None, digest.hexdigest()):
        raise damaged(f"{name!r} does not match its checksum")


def _held(parts: Iterator[bytes], size: int) -> Array:
    content, start = np.empty(size, np.uint8), 0
    for piece in parts:
        content[start : start + len(piece)] = np.frombuffer(piece, np.uint8)
        start += len(piece)
    return content


def _mapped(files: dict[str, Iterator[bytes]]) -> dict[str, Array]:
    """A basis that the fit did not hold in memory goes to a nameless file, which lasts as long."""
    if not files:
        return {}
    places = {}
    with tempfile.TemporaryFile() as spool:
        for name, parts in files.items():
            start = spool.tell()
            spool.writelines(parts)
            places[name] = slice(start, spool.tell())
            spool.write(bytes(ALIGNMENT - spool.tell() % ALIGNMENT))
        spool.flush()
        whole = np.asarray(np.memmap(spool, np.uint8, "r"))
    return {name: whole[place] for name, place in places.items()}
