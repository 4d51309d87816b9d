"""Reading the zip: its version, sizes and checksums are checked before anything in it is used."""

import hashlib
import os
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from .._memory import check_bytes, holds_basis
from .._types import Array
from .npy import view
from .packing import CONTENTS, FORMAT, MANIFEST, VERSION, is_plausible
from .record import Record, Unreadable, damaged

PIECE = 2**22  # bytes
ALIGNMENT = 64
JSON_GROWTH = 8  # from text to Python's objects
FOREIGN = "is not a result saved by ecoinf. Only files written by Results.save() can be loaded."
# What zipfile raises depends on which byte is wrong.
ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)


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


def _held(pieces: Iterator[bytes], size: int) -> Array:
    content, start = np.empty(size, np.uint8), 0
    for piece in pieces:
        content[start : start + len(piece)] = np.frombuffer(piece, np.uint8)
        start += len(piece)
    return content


def _mapped(files: dict[str, Iterator[bytes]]) -> dict[str, Array]:
    """A basis that the fit did not hold in memory goes to a nameless file, which lasts as long."""
    if not files:
        return {}
    places = {}
    with tempfile.TemporaryFile() as spool:
        for name, pieces in files.items():
            start = spool.tell()
            spool.writelines(pieces)
            places[name] = slice(start, spool.tell())
            spool.write(bytes(ALIGNMENT - spool.tell() % ALIGNMENT))
        spool.flush()
        whole = np.asarray(np.memmap(spool, np.uint8, "r"))
    return {name: whole[place] for name, place in places.items()}
