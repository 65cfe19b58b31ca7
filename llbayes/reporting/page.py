"""`report`: the analysis as one self-contained HTML page."""

import os
import warnings
from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
from numpy.typing import ArrayLike

from llbayes.arrays import Seed
from llbayes.bayes.user_prior import Priors
from llbayes.data.lifedata import LifeData
from llbayes.errors import DataError, collected, fraction, warn
from llbayes.files import replacing, writable
from llbayes.methods import DEFAULT_METHODS, Methods, applicable, preferences, resolve_seed, run_each
from llbayes.model.building import build_model
from llbayes.model.options import picked
from llbayes.printing import plain
from llbayes.reporting.sections import Sections
from llbayes.results.comparison import Comparison, as_comparison, model_of
from llbayes.results.fit import Fit
from llbayes.results.questions import points


def report(
    data: LifeData | Comparison | Fit,
    path: str | os.PathLike[str] = "report.html",
    at: ArrayLike | None = None,
    *,
    level: float = 0.95,
    covariates: Any = None,
    title: str | None = None,
    methods: Methods | None = None,
    family: str | Mapping[Any, str] | None = None,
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
    """Write a one-page report: the answer in plain sentences, then the evidence for it.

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
    methods, family, formula, shape_formula, cure, threshold, knots, cause, group, prior, fixed, draws, seed, progress
        As for `compare`, with a `LifeData`.

    Returns
    -------
    Path
        Of the file written.
    """
    options = {name: value for name, value in picked(locals()).items() if value is not None and value is not False}
    writable(path)
    level, at = fraction("level", level), None if at is None else points("time", at)
    if isinstance(data, Fit | Comparison):
        if options or any(option is not None for option in (methods, prior, draws, seed)):
            raise DataError(
                "These results are fitted already, so the report takes no options for fitting. Give it the data."
            )
        comparison = as_comparison(data)
    else:
        model = build_model(data, **options)
        best = next(name for name in preferences(model, prior is not None) if name in applicable(model))
        chosen = list(dict.fromkeys([best, *DEFAULT_METHODS])) if methods is None else methods
        comparison = run_each(model, chosen, resolve_seed(seed), prior, draws, progress, skip=methods is None)
    sections = Sections(comparison, at, level, covariates)
    with collected() as caught, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        answer, asked = sections.answer(), len(caught)  # plots repeat these warnings, for points of their own
        body = {
            "The data as read": list(sections.data_as_read()),
            "The methods side by side": list(sections.side_by_side()),
            "Model fit and ranking": list(sections.model_fit()),
            "Predictive checks": list(sections.predictive_checks()),
            "Sampler diagnostics": list(sections.diagnostics()),
            "To reproduce this": list(sections.reproduction()),
        }
    notes = list(dict.fromkeys([*caught[:asked], *sections.warnings]))
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, finalize=_printable, trim_blocks=True
    )
    page = environment.from_string((files("llbayes.reporting") / "report.html.j2").read_text("utf-8")).render(
        title=title or f"Reliability of {comparison.data.name or 'the sample'}",
        subtitle=f"{sections.data.facts()['data']}. Model: {model_of(sections.fit).title}.",
        answer=answer,
        trusted=sections.label,
        reason=sections.reason,
        warnings=notes,
        body=body,
    )
    with replacing(path) as temporary:
        temporary.write_text(page, encoding="utf-8", errors="backslashreplace")
    for note in notes:
        warn(note)
    return Path(path)


def _printable(value: Any) -> Any:
    return plain(value) if isinstance(value, str) else value
