"""The report's first box: the answer, what the checks found, and the answer under a model that mends it."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from llbayes.additions import build_model
from llbayes.additions.base.checking import Finding
from llbayes.arrays import Array
from llbayes.checks import diagnosis
from llbayes.data.times import span, useful_times
from llbayes.errors import EstimationError, Extrapolation, LLBayesError, collected
from llbayes.methods import run
from llbayes.model.averages import USUAL_FAMILIES
from llbayes.model.formulas.design import settings_table
from llbayes.model.model import Model
from llbayes.plots.style import percent
from llbayes.printing import rounded
from llbayes.reporting import grids
from llbayes.reporting.blocks import Block
from llbayes.reporting.tables import digits_for
from llbayes.results.comparison import shared, typical_settings
from llbayes.results.fit import Fit, ask, rule_of
from llbayes.results.questions import Shared, columns_used
from llbayes.results.rules import without_estimate
from llbayes.solver.maximum import Maximiser

_B10 = "B10 life, by which one unit in ten fails, is"


@dataclass(frozen=True)
class Panel:
    """One model's answer: sentences for one setting, or a table for several."""

    title: str
    about: str
    blocks: list[Block]
    fit: Fit


@dataclass
class Answer:
    """What the trusted `fit` says at the times `at` and the `covariates`."""

    fit: Fit
    at: Array | None
    level: float
    covariates: Any

    def __post_init__(self) -> None:
        self.model = rule_of(self.fit).model
        self.data = self.model.data
        self.times = useful_times(self.data) if self.at is None else self.at

    @cached_property
    def findings(self) -> dict[str, Finding]:
        """Every check of `diagnose`."""
        theta = rule_of(self.fit).solution.theta
        usable = np.isfinite(theta).all() and not without_estimate(rule_of(self.fit))
        where = shared(self.fit, self.covariates) if columns_used([self.model]) else None
        return diagnosis.examine(self.model, theta if usable else None, self.fit.seed, self.at, where)

    def flagged(self) -> list[tuple[str, list[str], str]]:
        """Give each finding with the ways to write the call that mends it, and any other advice."""
        ways = diagnosis.as_call, diagnosis.as_words
        return [
            (one.finding, [way(self.model, replace(one, advice="")) for way in ways if one.mendable], one.advice)
            for one in self.findings.values()
            if one.flagged
        ]

    @cached_property
    def panels(self) -> list[Panel]:
        """The answer as asked, and beside it those under a better model and over several families."""
        others = self._others()
        title = "The model as asked" if others else ""
        return [
            Panel(title, self._about(self.fit) if others else "", self._blocks(self.fit, self.covariates), self.fit),
            *others,
        ]

    def _others(self) -> list[Panel]:
        panels = []
        found = [self.findings[check] for check in diagnosis.by_preference() if self.findings[check].mendable]
        for function, title in (("fit", "A better model"), ("average", "Averaged over families")):
            for finding in (one for one in found if one.function == function):
                with suppress(LLBayesError), collected():
                    fit = self._mended(finding)
                    blocks = self._blocks(fit, self._settings_for(rule_of(fit).model))
                    blocks += [Block("aside", note) for note in fit.notes if note not in self.fit.notes]
                    panels.append(Panel(title, self._about(fit), blocks, fit))
                    break
        return panels

    def _mended(self, finding: Finding) -> Fit:
        options, seed = diagnosis.mending(self.model, finding), self.fit.seed
        if finding.function == "average":
            options["family"] = options.pop("families", USUAL_FAMILIES)
        maximiser = Maximiser(build_model(self.fit.data, **options))
        with suppress(EstimationError):  # the profile is quick, and honest at a boundary
            return Fit(run(maximiser, "profile", seed))
        return Fit(run(maximiser, "auto", seed, progress=False))

    def _settings_for(self, model: Model) -> Shared | None:
        """Give the user's settings if they say all that this model needs, or else none."""
        needed = columns_used([model])
        table = pd.DataFrame() if self.covariates is None else settings_table(self.covariates)
        return Shared(table[needed]) if needed and set(needed) <= set(table) else None

    def _about(self, fit: Fit) -> str:
        model = rule_of(fit).model
        weights = ", ".join(f"{name} {weight:.0%}" for name, weight in fit.weights.items())
        formula = f", with {model.formula}" if model.formula else ""
        return f"{weights}{formula}" if weights else f"{model.title}{formula}, by {fit.method}"

    def _time(self, value: float, digits: int = 3) -> str:
        return f"{rounded(value, digits)} {self.data.unit or ''}".strip()

    def _age(self, time: float) -> str:
        return self._time(time, 8) if self.data.unit else f"time {self._time(time, 8)}"

    def _blocks(self, fit: Fit, covariates: Any) -> list[Block]:
        where = typical_settings(fit, covariates)
        where = shared(fit, where) if columns_used([rule_of(fit).model]) else None
        answers = (
            fit.reliability(self.times, self.level, covariates=where),
            fit.quantile(0.1, self.level, covariates=where),
        )
        names = answers[0]["setting"].to_numpy().tolist() if where else ["A new group" if fit.group else ""]
        surviving, lives = (
            np.stack([one[key].to_numpy().reshape(len(names), -1) for key in ("estimate", "lower", "upper")], axis=-1)
            for one in answers
        )
        if len(names) == 1:
            sentences = [
                *map(self._survival, self.times, surviving[0]),
                self._b10(fit, lives[0, 0]),
                *self._structure(fit, where),
            ]
            return [Block("list", sentences, names[0])]
        header = [f"B10 life ({self.data.unit})" if self.data.unit else "B10 life"]
        header += [f"Survive to {self._age(time)}" for time in self.times]
        rows = [
            [(name, ""), grids.cell(life[0]), *(grids.cell(100 * one, "%", 100) for one in own)]
            for name, own, life in zip(names, surviving, lives, strict=True)
        ]
        caption = f"With {percent(self.level)} intervals. B10 is the age by which one unit in ten fails."
        return [Block("grid", rows, caption, {"header": ["", *header], "strong": None, "labels": 1})]

    @property
    def _bound_only(self) -> bool:
        rule = rule_of(self.fit)
        return without_estimate(rule) or not (self.data.failures or rule.solution.kind == "posterior")

    def _survival(self, time: float, values: Array) -> str:
        estimate, lower, upper = (f"{rounded(100 * x, digits_for(x, list(values), 3))}%" for x in values)
        if self._bound_only:
            confidence = percent((1 + self.level) / 2)
            return f"At least {lower} of units survive to {self._age(time)}, with {confidence} confidence."
        return f"{estimate} of units survive to {self._age(time)} ({percent(self.level)} interval: {lower} to {upper})."

    def _b10(self, fit: Fit, values: Array) -> str:
        estimate, lower, upper = (self._time(x, digits_for(x, list(values), 3)) for x in values)
        if self._bound_only:
            return f"{_B10} at least {lower}, with {percent((1 + self.level) / 2)} confidence."
        if np.isinf(values[2]) and rule_of(fit).model.defective:
            if np.isinf(values[1]):
                return "B10 life is never reached, since fewer than one unit in ten can fail at all."
            return f"{_B10} at least {lower}, and may never be reached."
        shortened = lower.removesuffix(f" {self.data.unit}")
        return f"{_B10} {estimate} ({percent(self.level)} interval: {shortened} to {upper})."

    def _structure(self, fit: Fit, where: Shared | None) -> Iterator[str]:
        """Give the share that can fail, or the share that fails in each way."""
        model, level = rule_of(fit).model, percent(self.level)
        for name in (one.never_fails for one in model.estimated_additions if one.never_fails in model.names):
            figures = ask(rule_of(fit), name, None, self.level, "both", None)
            share, ends = grids.cell(
                [100 * (1 - figures[key].item()) for key in ("estimate", "upper", "lower")], "%", 100
            )
            yield f"{share} of units can fail at all ({level} interval: {ends}%)."
        if model.endings:
            last = self.times.max()
            shares = fit.cumulative_incidence(last, self.level, covariates=where)["estimate"].to_numpy().ravel()
            each = ", ".join(
                f"{rounded(100 * x)}% by {label}" for label, x in zip(model.endings.labels, shares, strict=True)
            )
            yield f"Up to {self._age(last)}, units fail as follows: {each}."

    def cautions(self, b10: pd.Series) -> Iterator[str]:
        """Say where the answer leaves the data, unless a finding does. `b10` has its estimates."""
        last, first = span(self.data)[1], self.data.used.entry.min()
        beyond = {
            "Some times asked about lie": self.times.max() > 1.1 * last,
            "B10 lies": b10[b10 < np.inf].max() > last,
        }
        for what in (what for what, so in beyond.items() if so and not self.findings["extrapolation"].flagged):
            yield (
                f"{what} past the last observation, at {self._time(last, 6)}: there the answer rests on the "
                "family's form alone."
            )
        if first > 0:
            yield (
                f"No unit was watched before {self._time(first, 6)}, so what happens earlier, and with it the level of "
                "R(t) and B10, rests on the family's form alone."
            )

    def repeats(self, note: str) -> bool:
        """Say whether a warning only says what a finding does."""
        if isinstance(note, Extrapolation):
            return self.findings["extrapolation"].flagged
        return self.findings["ties"].flagged and self.data.ties is not None and note == self.data.ties.note
