"""One page that holds a command's figures and tables, and the files beside it."""

import base64
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from msfilter.analysis.folder import csv_bytes, replace_files
from msfilter.analysis.plotting import Chart, journal_style


@dataclass
class Section:
    """One topic of a report."""

    findings: list[str] = field(default_factory=list)
    charts: list[Chart] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)
    alerts: list[str] = field(default_factory=list)
    """What a reader must not miss. It opens the page."""
    shown: dict[str, pd.DataFrame] = field(default_factory=dict)
    """Small tables of text by their titles, which stand on the page itself. `tables` are only linked."""


def write_page(
    folder: str | Path,
    template: str,
    sections: Mapping[str, Section],
    files: Mapping[str, bytes],
    **context: Any,
) -> list[Path]:
    """Writes `files`, each section's figures (PNG, PDF, CSV) and tables, and, last in the list, report.html.

    `template` is a path under `analysis/`, of a file that extends page.html.jinja. That needs the store's
    `attrs`, an `overview` in a sentence or two, and the `keys` with their values as text.
    """
    files = dict(files)
    with journal_style():
        for section in sections.values():
            for chart in section.charts:
                files |= chart.files()
            files |= {f"{name}.csv": csv_bytes(table) for name, table in section.tables.items()}
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    page = environment.get_template(template).render(
        sections=sections,
        image=lambda chart: base64.b64encode(files[f"{chart.name}.png"]).decode(),
        **context,
    )
    return replace_files(folder, files | {"report.html": page.encode("utf-8", "replace")})
