"""Word and Excel files. Their libraries are optional, and imported only to write one."""

import importlib.util
from collections.abc import Sequence
from pathlib import Path

from ..._types import FilePath
from .exhibit import Exhibit

__all__ = ["Exhibit", "write_excel", "write_word"]


def write_word(exhibits: Sequence[Exhibit], path: FilePath) -> None:
    _require("docx", "python-docx")
    from .word import document

    document([exhibit.report for exhibit in exhibits]).save(_target(path))


def write_excel(exhibits: Sequence[Exhibit], path: FilePath) -> None:
    _require("openpyxl", "openpyxl")
    from .excel import workbook

    workbook(exhibits).save(_target(path))


def _require(module: str, package: str) -> None:
    if importlib.util.find_spec(module) is None:
        raise ImportError(f"This needs {package}. Install it with: pip install 'ecoinf[office]'")


def _target(path: FilePath) -> str:
    if hasattr(path, "write"):  # an open file or a buffer, which both libraries take
        return path  # type: ignore[return-value]
    file = Path(path).expanduser()
    if not file.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {str(file.parent)!r} to save in.")
    return str(file)
