"""One self-contained HTML page."""

import base64
import io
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
    notes: Sequence[str] = ()  # Under the tables.
    figures: Sequence[tuple[str, Callable[[Any], Any]]] = ()  # A caption, and what draws on `ax`.


def render_report(title: str, sections: Sequence[Section]) -> str:
    import jinja2

    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters.update(table_html=table_html, png=_png, printable=printable)
    source = Path(__file__).with_name("report.html.j2").read_text(encoding="utf-8")
    return environment.from_string(source).render(title=title, sections=sections)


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
