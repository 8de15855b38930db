"""A result as HTML that needs no other file, no script and no network, and as a picture."""

import base64
from collections.abc import Callable
from functools import partial
from typing import Any

import jinja2
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tdrcouple.report import charts, drawing, wording
from tdrcouple.report.details import detail_blocks, shown
from tdrcouple.report.formats import toml_text
from tdrcouple.report.record import Record


def report_html(record: Record) -> str:
    return _render(
        "report.html",
        record,
        pf_chart=_image(partial(charts.draw_pf, record=record), (9.6, 3.9)),
        charts=[(heading, _image(draw, (4.8, 3.1))) for heading, draw in charts.further_charts(record)],
        inputs=_inputs_that_matter(record),
        details=detail_blocks(record),
        study=toml_text(record.reproduce["study"]) if "study" in record.reproduce else "",
    )


def notebook_html(record: Record) -> str:
    return _render("notebook.html", record, pf_chart=_image(partial(charts.draw_pf, record=record), (6.4, 3.4)))


def pf_png(record: Record) -> bytes:
    def draw(figure: Figure) -> None:
        ax = figure.add_subplot()
        charts.draw_pf(ax, record)
        drawing.title(ax, record.title)

    return drawing.picture(draw, "png", (7.2, 4.4))


def _render(template: str, record: Record, **values: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("tdrcouple.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals["wording"] = wording
    environment.filters["shown"] = shown
    return environment.get_template(template).render(result=record, **values)


def _image(draw: Callable[[Axes], None], inches: tuple[float, float]) -> str:
    svg = drawing.picture(lambda figure: draw(figure.add_subplot()), "svg", inches)
    return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()


def _inputs_that_matter(record: Record) -> list[tuple[str, float | None, float | None]]:
    """The name, the share and the value at the design point of all but the constants, the largest share first."""
    written = record.reproduce.get("study", {}).get("inputs", {})
    names = [
        name for name in {**record.importance, **record.design_point} if not isinstance(written.get(name), int | float)
    ]
    rows = [(name, record.importance.get(name), record.design_point.get(name)) for name in names]
    return sorted(rows, key=lambda row: (row[0] == "t", -(row[1] or 0)))
