"""Remakes the tables and plots that the manual and the notebooks show, from their own code.

``python -m tools.manual`` does them all; name pages or notebooks to do only those.
"""

import base64
import io
import sys
from pathlib import Path

import matplotlib
import nbformat
from nbclient import NotebookClient
from PIL import Image

from .pages import PAGES, ROOT, run

NOTEBOOKS = sorted((ROOT / "docs" / "notebooks").glob("*.ipynb"))


def smaller(png: bytes) -> bytes:
    """The same picture in 256 colors, which takes about a third of the space."""
    stream = io.BytesIO()
    image = Image.open(io.BytesIO(png)).convert("RGB")
    image.quantize(256, Image.Quantize.MAXCOVERAGE).save(stream, "png", optimize=True)
    return stream.getvalue()


def remake_page(page: Path) -> None:
    text, edits = page.read_text("utf-8"), []
    for output in run(page):
        if output.example["shown"] is not None:
            edits.append((*output.example.span("shown"), output.printed))
        if output.example["image"] and output.figure:
            stream = io.BytesIO()
            output.figure.savefig(stream, format="png", dpi=100, bbox_inches="tight")
            (page.parent / output.example["image"]).write_bytes(smaller(stream.getvalue()))
    for start, end, printed in reversed(edits):
        text = text[:start] + printed + text[end:]
    page.write_text(text, "utf-8")


def remake_notebook(path: Path) -> None:
    notebook = nbformat.read(path, as_version=4)
    inline = ["--IPKernelApp.matplotlib=inline"]  # whatever MPLBACKEND says
    NotebookClient(notebook, timeout=600, record_timing=False, extra_arguments=inline).execute()
    for cell in notebook.cells:
        cell.metadata.clear()
        for output in cell.get("outputs", []):
            data = output.get("data", {})
            data.pop("text/latex", None)
            if "image/png" in data:
                png = smaller(base64.b64decode(data["image/png"]))
                data["image/png"] = base64.b64encode(png).decode()
    nbformat.write(notebook, path)


def main() -> None:
    matplotlib.use("Agg")
    for path in [Path(name).resolve() for name in sys.argv[1:]] or PAGES + NOTEBOOKS:
        print(path.relative_to(ROOT), flush=True)
        if path.suffix == ".ipynb":
            remake_notebook(path)
        else:
            remake_page(path)


if __name__ == "__main__":
    main()
