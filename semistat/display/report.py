"""One self-contained HTML page."""

import base64
import io
import os
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from semistat.display.formatting import printable
from semistat.display.summary import Table, table_html


@dataclass(frozen=True)
class Section:
    heading: str
    paragraphs: Sequence[str] = ()
    code: str = ""
    points: Sequence[str] = ()  # A list, above the paragraphs.
    tables: Sequence[Table] = ()
    figures: Sequence[tuple[str, Callable[[Any], Any]]] = ()  # A caption, and what draws on `ax`.


def render_report(title: str, sections: Sequence[Section]) -> str:
    import jinja2

    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters.update(table_html=table_html, png=_png, printable=printable)
    source = Path(__file__).with_name("report.html.j2").read_text(encoding="utf-8")
    return environment.from_string(source).render(title=title, sections=sections)


def checked_destination(path: str | os.PathLike[str]) -> Path:
    """Fails now, and not after a long bootstrap, if the file has nowhere to go."""
    destination = Path(path).expanduser().resolve()
    if destination.is_dir():
        raise IsADirectoryError(f"{str(path)!r} is a folder. Give a file name, such as 'fit.html'.")
    if not destination.parent.is_dir():
        raise FileNotFoundError(f"The folder {str(destination.parent)!r} does not exist.")
    return destination


def replace_file(destination: Path, text: str) -> None:
    """Write beside the destination and rename, so that a failure leaves the old file whole."""
    draft = destination.with_name(f".semistat-{uuid.uuid4().hex}.tmp")
    try:
        draft.write_text(text, encoding="utf-8")
        if destination.exists():
            draft.chmod(destination.stat().st_mode)
        os.replace(draft, destination)
    finally:
        draft.unlink(missing_ok=True)


def _png(draw: Callable[[Any], Any]) -> str:
    import matplotlib.pyplot as plt

    already_open, image = set(plt.get_fignums()), io.BytesIO()
    try:
        with plt.ioff():
            np.ravel(draw(None))[0].figure.savefig(
                image, format="png", dpi=110, metadata={"Software": None}
            )
    finally:
        for number in set(plt.get_fignums()) - already_open:
            plt.close(number)
    return base64.b64encode(image.getvalue()).decode("ascii")
