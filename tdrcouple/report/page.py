"""A result as HTML that needs no other file, no script and no network, and as a picture."""

import base64
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import jinja2
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tdrcouple.report import charts, drawing, wording
from tdrcouple.report.formats import toml_text
from tdrcouple.report.record import Record


def report_html(record: Record) -> str:
    return _render(
        "report.html",
        record,
        pf_chart=_image(partial(charts.draw_pf, record=record), (9.6, 3.9)),
        charts=[(heading, _image(draw, (4.8, 3.1))) for heading, draw in charts.further_charts(record)],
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
    environment.filters |= {"shown": _shown, "columns": _columns}
    environment.tests["nested"] = _is_nested
    return environment.get_template(template).render(result=record, **values)


def _image(draw: Callable[[Axes], None], inches: tuple[float, float]) -> str:
    svg = drawing.picture(lambda figure: draw(figure.add_subplot()), "svg", inches)
    return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()


def _is_nested(value: Any) -> bool:
    return isinstance(value, Mapping | tuple)


def _shown(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    return wording.number(value, ".6g") if value is None or isinstance(value, float) else str(value)


def _columns(rows: tuple[Any, ...]) -> list[str]:
    """The keys of a list of tables; none if it is some other list."""
    if not all(isinstance(row, Mapping) for row in rows):
        return []
    return list(dict.fromkeys(key for row in rows for key in row))
