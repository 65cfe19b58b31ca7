"""`report`: the analysis as one self-contained HTML page."""

import itertools
import os
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
from numpy.typing import ArrayLike

from llbayes.additions import options_of
from llbayes.arrays import Seed
from llbayes.bayes.user_prior import Priors
from llbayes.data.lifedata import LifeData
from llbayes.errors import DataError, collected, fraction, warn
from llbayes.files import replacing, writable
from llbayes.methods import AUTO, DEFAULT_METHODS, METHODS, Methods, applicable, preferences, resolve_seed, run_each
from llbayes.model.averages import Averaged
from llbayes.model.building import build
from llbayes.model.model import Model
from llbayes.printing import plain, watched
from llbayes.reporting.sections import MANY_ROWS, Sections, affordable
from llbayes.results.comparison import Comparison, as_comparison, model_of
from llbayes.results.fit import Fit
from llbayes.results.questions import points

_STAGES = 8


def report(
    data: LifeData | Comparison | Fit,
    path: str | os.PathLike[str] = "report.html",
    at: ArrayLike | None = None,
    *,
    level: float = 0.95,
    covariates: Any = None,
    title: str | None = None,
    methods: Methods | None = None,
    family: str | Mapping[Any, str] | Sequence[str] | None = None,
    formula: str | None = None,
    shape_formula: str | None = None,
    cure: bool | str = False,
    threshold: bool = False,
    knots: int | Sequence[float] | None = None,
    cause: str | None = None,
    group: str | None = None,
    prior: Priors = None,
    fixed: Mapping[str, float] | None = None,
    draws: int | None = None,
    seed: Seed = None,
    progress: bool | None = None,
) -> Path:
    """Write a one-page report: the answer in plain sentences with what `diagnose` finds, then the evidence.

    Parameters
    ----------
    data : LifeData, Comparison or Fit
        Data are fitted by the default methods of `compare`, and by the one that suits them best.
    path : str or path
        The HTML file. It makes no network requests, and an earlier file survives a failed run.
    at : sequence of float, optional
        The times for R(t) and hazard. By default they come from the data.
    level : float
    covariates : dict or DataFrame, optional
        The settings to predict at; by default those tested, or a typical one if there are many.
    title : str, optional
    family : str, list or dict, optional
        As for `fit`. With a list the answer is their `average`, and each family's stands beside it.
    methods, formula, shape_formula, cure, threshold, knots, cause, group, prior, fixed, draws, seed
        As for `compare`, with a `LifeData`.
    progress : bool, optional
        Whether to name each stage as it starts, on standard error. By default it does on a terminal or in a notebook.

    Returns
    -------
    Path
        Of the file written.
    """
    options = options_of(
        formula=formula,
        shape_formula=shape_formula,
        cure=cure,
        threshold=threshold,
        knots=knots,
        cause=cause,
        group=group,
        fixed=fixed,
    )
    options = options if family is None else options.changed(family=family)
    writable(path)
    say = _stages(watched() if progress is None else progress, fitted=isinstance(data, Fit | Comparison))
    level, at = fraction("level", level), None if at is None else points("time", at)
    if isinstance(data, Fit | Comparison):
        if options.stated or any(option is not None for option in (family, fixed, methods, prior, draws, seed)):
            raise DataError(
                "These results are fitted already, so the report takes no options for fitting. Give it the data."
            )
        comparison = as_comparison(data)
    else:
        model = build(data, options)
        say("Fitting")
        chosen = _usual_methods(model, prior is not None, draws) if methods is None else methods
        comparison = run_each(
            model, chosen, resolve_seed(seed), prior, draws, None if progress else progress, methods is None
        )
    sections = Sections(comparison, at, level, covariates)
    writers = {
        "The data as read": sections.data_as_read,
        "The methods side by side": sections.side_by_side,
        "Model fit and ranking": sections.model_fit,
        "Predictive checks": sections.predictive_checks,
        "Sampler diagnostics": sections.diagnostics,
        "To reproduce this": sections.reproduction,
    }
    with collected() as caught, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        say("Looking for what the model leaves out")
        lives = sections.tables["quantile"]
        b10 = lives["estimate"][(lives["probability"] == 0.1) & (lives["approach"] == sections.label)]
        asked = [*caught, *sections.answer.cautions(b10)]  # plots repeat these warnings, for points of their own
        panels, plot, body = sections.answer.panels, list(sections.main_plot()), {}
        for heading, write in writers.items():
            say(heading)
            body[heading] = list(write())
    notes = list(dict.fromkeys([*sections.fit.notes, *asked, *sections.warnings]))
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, finalize=_printable, trim_blocks=True
    )
    page = environment.from_string((files("llbayes.reporting") / "report.html.j2").read_text("utf-8")).render(
        title=title or f"Reliability of {comparison.data.name or 'the sample'}",
        subtitle=f"{sections.data.facts()['data']}. Model: {model_of(sections.fit).title}.",
        panels=panels,
        findings=sections.answer.flagged(),
        checks=len(sections.answer.findings),
        unchecked=sum(not one.checked for one in sections.answer.findings.values()),
        plot=plot,
        trusted=sections.label,
        reason=sections.reason,
        warnings=[note for note in notes if not sections.answer.repeats(note)],
        body=body,
    )
    with replacing(path) as temporary:
        temporary.write_text(page, encoding="utf-8", errors="backslashreplace")
    found = [one.finding for check, one in sections.answer.findings.items() if one.flagged and check != "ties"]
    for note in dict.fromkeys([*asked, *comparison.notes, *sections.warnings, *found]):
        warn(note)
    return Path(path)


def _usual_methods(model: Model, own_prior: bool, draws: int | None) -> Methods:
    """Give the best method and the default ones; or an average and each of its families."""
    if isinstance(model, Averaged):
        each = {name: {"method": AUTO, "family": name} for name in model.options.family}
        return {"average": {}, **each}
    best = next(name for name in preferences(model, own_prior) if name in applicable(model))
    chosen: dict[str, dict[str, Any]] = {name: {} for name in (best, *DEFAULT_METHODS)}
    if best == "bayes-grid" and len(model.data) > MANY_ROWS:
        del chosen["bayes"]  # it is the same posterior, at many times the cost
    for name in ("lse-gpq", "bootstrap") if draws is None else ():
        chosen[name]["draws"] = affordable(model, METHODS[name].draws(model))
    return chosen


def _stages(shown: bool, fitted: bool) -> Callable[[str], None]:
    numbers = itertools.count(1)

    def say(stage: str) -> None:
        if shown:
            print(f"[{next(numbers)}/{_STAGES - fitted}] {stage}", file=sys.stderr, flush=True)

    return say


def _printable(value: Any) -> Any:
    return plain(value) if isinstance(value, str) and not hasattr(value, "__html__") else value
