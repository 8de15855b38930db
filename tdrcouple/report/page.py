"""A result as HTML that needs no other file, no script and no network, and as a picture."""

import base64
import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jinja2
from markupsafe import Markup, escape
from matplotlib.axes import Axes

from tdrcouple.files.writing import toml_text
from tdrcouple.report import axes, basis, charts, decision_wording, headline, wording
from tdrcouple.report.check_charts import check_charts
from tdrcouple.report.decision_charts import decision_charts, draw_sweep, draw_sweep_in_time
from tdrcouple.report.detail_tables import detail_tables, shown
from tdrcouple.report.fragility import Sweep, fragility_sentence, sweep_tables, verdicts_sentence
from tdrcouple.report.result import Result
from tdrcouple.report.verdict import verdict_of


def report_html(result: Result) -> str:
    further = [*charts.further_charts(result), *check_charts(result)]
    said, rows = decision_wording.sentences(result), decision_wording.rows(result)
    return _page(
        "report.html",
        result,
        _decision(said, [rows], [*decision_charts(result)]),
        pf_chart=_image(partial(charts.draw_pf, result=result), (9.6, 3.9)),
        charts=[(heading, _image(draw, (4.8, 3.1))) for heading, draw in further],
        inputs=_inputs_that_matter(result),
        details=detail_tables(result),
    )


def notebook_html(result: Result) -> str:
    return _render("notebook.html", result, pf_chart=_image(partial(charts.draw_pf, result=result), (6.4, 3.4)))


def pf_png(result: Result) -> bytes:
    return axes.picture(partial(charts.draw_pf, result=result, title=result.title), "png", (7.2, 4.4))


def decision_png(result: Result) -> bytes | None:
    """The first few charts of a design or a plan, side by side."""
    if not (draws := [draw for _, draw in decision_charts(result)][:3]):
        return None

    def draw_all(*panels: Axes) -> None:
        for draw, panel in zip(draws, panels, strict=True):
            draw(panel)

    return axes.picture(draw_all, "png", (2.4 + 4.8 * len(draws), 4.4), "ABC"[: len(draws)])


def sweep_html(sweep: Sweep) -> str:
    said = [f"pf for {len(sweep.values)} values of {sweep.over}.", verdicts_sentence(sweep), fragility_sentence(sweep)]
    drawn: list[axes.Chart] = [(f"Against {sweep.over}", partial(draw_sweep, sweep=sweep))]
    drawn += [("Over time", partial(draw_sweep_in_time, sweep=sweep))]
    last = f", for {basis.with_value(sweep.results[-1], sweep.over, sweep.values[-1])}"
    return _page("sweep.html", sweep, _decision([*filter(None, said)], sweep_tables(sweep), drawn), variant=last)


def sweep_png(sweep: Sweep) -> bytes:
    return axes.picture(partial(draw_sweep, sweep=sweep, title=sweep.results[0].title), "png", (7.2, 4.4))


def _decision(sentences: list[str], tables: list[Any], drawn: Sequence[axes.Chart]) -> dict[str, Any]:
    inches = (9.6, 3.9) if len(drawn) == 1 else (4.8, 3.4)
    return {"sentences": sentences, "tables": tables, "charts": [(name, _image(draw, inches)) for name, draw in drawn]}


def _page(template: str, found: Result | Sweep, decision: dict[str, Any], variant: str = "", **values: Any) -> str:
    """A sweep's page shows the study for its last value, which `variant` names."""
    results = found.results if isinstance(found, Sweep) else [found]
    values |= {"results": results, "status": found.status, "warnings": found.warnings}
    study = toml_text(basis.study_of(results[-1]))
    return _render(template, results[-1], decision=decision, variant=variant, study=study, **values)


def _render(template: str, result: Result, **values: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("tdrcouple.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(wording=wording, basis=basis, headline=headline, verdict_of=verdict_of)
    environment.filters.update(shown=shown, unbroken=_unbroken)
    return environment.get_template(template).render(result=result, **values)


def _unbroken(text: str) -> Markup:
    """A browser would break a line at the minus sign of an exponent, and leave another number."""
    return Markup(re.sub(r"\d[\d.]*e-\d+", r'<span class="number">\g<0></span>', str(escape(text))))


def _image(draw: Callable[[Axes], None], inches: tuple[float, float]) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(axes.picture(draw, "svg", inches)).decode()


def _inputs_that_matter(result: Result) -> list[tuple[str, float | None, float | None]]:
    """The name, the share and the value at the design point of all but the constants, the largest share first."""
    written = basis.study_of(result).get("inputs", {})
    names = {**result.importance, **result.design_point}
    rows = [(name, result.importance.get(name), result.design_point.get(name)) for name in names]
    rows = [row for row in rows if not isinstance(written.get(row[0]), int | float)]
    return sorted(rows, key=lambda row: (row[0] == "t", -(row[1] or 0)))
