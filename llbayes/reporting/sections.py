"""What each section of the report says."""

import platform
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from llbayes import plots
from llbayes._version import __version__
from llbayes.advice import recommend
from llbayes.checks.goodness import goodness_of_fit
from llbayes.checks.predictive import predictive_check
from llbayes.checks.ranking import rank
from llbayes.checks.sensitivity import THRESHOLD, prior_sensitivity
from llbayes.data.times import span
from llbayes.errors import LLBayesError
from llbayes.families import FAMILIES
from llbayes.model.design import settings_table, typical
from llbayes.model.model import Model
from llbayes.plots.style import percent
from llbayes.printing import number
from llbayes.reporting import blocks, tables
from llbayes.reporting.blocks import Block
from llbayes.results.comparison import Comparison, model_facts, model_of
from llbayes.results.fit import Fit, rule_of

_EXPORTED_ROWS = 20_000
_CHECKED_ROWS = 20_000
_PACKAGES = ("numpy", "scipy", "xarray", "pymc", "nutpie", "arviz")
_TESTS = {"ks": "Kolmogorov-Smirnov", "ad": "Anderson-Darling", "cvm": "Cramér-von Mises"}
_GUARANTEES = (
    "Exact intervals cover the truth as often as stated, at any sample size, if the family is right. Approximate ones "
    "do so only in large samples. Credible ones are statements of belief, given the prior."
)


def _rivals(model: Model, large: bool) -> list[str] | dict[str, dict[str, Any]]:
    """List the models to rank against this one: the families with its additions, and without them."""
    simple = large or model.additions
    names = [name for name, family in FAMILIES.items() if not (simple and family.extras) or name == model.family_name]
    if not model.additions:
        return names
    own = {key: model.options[key] for key in model.additions}
    suffix = model.title.removeprefix(model.family_name)
    rivals: dict[str, dict[str, Any]] = {name + suffix: own | {"family": name} for name in names}
    rivals[model.title] = own | {"family": model.options["family"], "fixed": model.fixed}
    return rivals if model.causes else rivals | {name: {"family": name} for name in names}


@dataclass
class Sections:
    """The analysis behind one report. Writing a section may add to `warnings`, which the answer shows."""

    comparison: Comparison
    at: Any
    level: float
    covariates: Any

    def __post_init__(self) -> None:
        self.data = model_of(self.comparison).data
        self.label, self.reason = recommend(self.comparison)
        self.fit: Fit = self.comparison[self.label]
        posteriors = (fit for fit in self.comparison.values() if rule_of(fit).solution.kind == "posterior")
        self.bayesian = next(posteriors, None)
        self.warnings = list(self.comparison.notes)

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """R(t), hazard and B-life by every approach."""
        return tables.side_by_side(self.comparison, self.at, tables.B_LIVES, self.level, "both", self.covariates)

    @cached_property
    def parameters(self) -> dict[str, pd.DataFrame]:
        """The parameters by every approach."""
        return tables.parameter_tables(self.comparison.summary(self.level))

    def _time(self, value: float, digits: int = 3) -> str:
        rounded = float(f"{value:.{digits}g}")
        written = f"{rounded:,.0f}" if 1000 <= rounded < 1e12 and rounded.is_integer() else number(rounded, digits)
        return f"{written} {self.data.unit}" if self.data.unit else written

    def answer(self) -> dict[str, list[str]]:
        """Give the headline sentences, under the setting that they are for."""
        sentences: dict[str, list[str]] = {}
        level, bound_only = percent(self.level), not self.data.failures and self.bayesian is None
        for name in ("reliability", "quantile"):
            own = self.tables[name][self.tables[name]["approach"] == self.label]
            for row in own.to_dict("records"):
                values = [row["estimate"], row["lower"], row["upper"]]
                if name == "reliability":
                    estimate, lower, upper = (f"{number(100 * x, tables.digits_for(x, values, 3))}%" for x in values)
                    age = self._time(row["time"], 8) if self.data.unit else f"time {self._time(row['time'], 8)}"
                    sentence = f"{estimate} of units survive to {age} ({level} interval: {lower} to {upper})."
                    bound = f"At least {lower} of units survive to {age}"
                elif row["probability"] == 0.1:
                    estimate, lower, upper = (self._time(x, tables.digits_for(x, values, 3)) for x in values)
                    shortened = lower.removesuffix(f" {self.data.unit}")
                    sentence = (
                        f"B10 life, by which one unit in ten fails, is {estimate} ({level} interval: {shortened} "
                        f"to {upper})."
                    )
                    if np.isinf(row["upper"]) and "cure" in model_of(self.fit).additions:
                        reach = (
                            "never reached" if np.isinf(row["lower"]) else f"at least {lower}, and may never be reached"
                        )
                        sentence = (
                            f"B10 life, by which one unit in ten fails, is {reach}: fewer than that may ever fail."
                        )
                    bound = f"B10 life, by which one unit in ten fails, is at least {lower}"
                else:
                    continue
                said = f"{bound}, with {percent((1 + self.level) / 2)} confidence." if bound_only else sentence
                sentences.setdefault(row.get("setting", "A new group" if self.fit.group else ""), []).append(said)
        last = span(self.data)[1]
        b10 = self.tables["quantile"].query("probability == 0.1 and approach == @self.label")["estimate"]
        beyond = ["Some times asked about lie"] if self.tables["reliability"]["time"].max() > 1.1 * last else []
        beyond += ["B10 lies"] if b10[b10 < np.inf].max() > last else []
        self.warnings += [
            f"{what} past the last observation, at {self._time(last, 6)}: there the answer rests on the "
            "family's form alone."
            for what in beyond
        ]
        first = self.data.used.entry.min()
        if first > 0:
            self.warnings.append(
                f"No unit was watched before {self._time(first, 6)}, so what happens earlier, and with it the level of "
                "R(t) and B10, rests on the family's form alone."
            )
        return sentences

    def data_as_read(self) -> Iterator[Block]:
        """Show the rows, and how they were understood."""
        data = self.comparison.data
        yield Block("facts", self.data.card().facts)
        rows = data.to_frame().head(_EXPORTED_ROWS)
        defaults = [index for index, plain in ((2, not data.entry.any()), (3, (data.count == 1).all())) if plain]
        rows = rows.iloc[:, [index for index in range(rows.shape[1]) if index not in defaults]]
        exact, running = data.lower == data.upper, data.upper == np.inf
        kinds = np.select([exact, running], ["failed", "still running"], "failed in the interval")
        rows = rows.rename(columns={"state": "state (covariate)"})
        rows.insert(0, "state", kinds[: len(rows)])
        yield blocks.table("Each life lies from lower to upper.", rows, "data", shown=12)
        if len(data) > len(rows):
            yield blocks.aside(f"The CSV holds only the first {len(rows):,} of the {len(data):,} rows.")

    def side_by_side(self) -> Iterator[Block]:
        """Compare the methods."""
        both, level, regression = self.comparison, self.level, bool(model_of(self.fit).designs)
        curves = {"level": level, "at": self.at, "covariates": self.covariates}
        drawn = self.fit if regression else both
        yield blocks.figures(
            ("Reliability, over the estimate from the data alone.", partial(plots.reliability, drawn, **curves)),
            ("Hazard: the failure rate among units still running.", partial(plots.hazard, drawn, **curves)),
        )
        if model_of(self.fit).causes:
            setting = None if self.covariates is None else settings_table(self.covariates).head(1)
            by_cause = partial(plots.incidence, self.fit, level=level, covariates=setting)
            yield blocks.figures(("The share failed by each cause, over the estimate from the data alone.", by_cause))
        for label, reason in both.skipped.items():
            yield blocks.aside(f"{label} is left out. {reason}")
        for name, table in self.tables.items():
            caption = f"{tables.TITLES[name]}, with {percent(level)} intervals."
            yield blocks.table(caption, table, name, highlight=self.label)
        yield blocks.text(_GUARANTEES)
        yield from self._meeting()
        forest = {"quantity": "quantile", "at": 0.1} if regression else {"at": self.at}
        intervals = partial(plots.intervals, both, level=level, covariates=self.covariates, **forest)
        joint = ("Each method's draws of the parameters, over contours of reliability.", partial(plots.joint, both))
        yield blocks.figures(("The intervals side by side.", intervals), joint)
        for name, table in self.parameters.items():
            if name != "diagnostics":
                caption = f"{tables.TITLES[name]}, with {percent(level)} intervals."
                yield blocks.table(caption, table, name, highlight=self.label)

    def _meeting(self) -> Iterator[Block]:
        """Point out where the Bayesian and the pivotal intervals are both exact."""
        exact = self.tables["reliability"].query("guarantee == 'exact'")
        lengths = (exact["upper"] - exact["lower"]).groupby(exact["approach"], sort=False).mean()
        if any(rule_of(self.comparison[label]).solution.kind == "posterior" for label in lengths.index):
            listed = ", ".join(f"{label} {length:.3f}" for label, length in lengths.items())
            yield blocks.text(
                "Here the two schools meet. With this design and the reference prior, the Bayesian intervals for "
                "reliability and B-life are also exact confidence intervals, and on average a little shorter than "
                f"LSE-GPQ's. The mean lengths of the exact intervals for R(t) above are: {listed}."
            )

    def model_fit(self) -> Iterator[Block]:
        """Ask whether the family suits the data, and whether another suits them better."""
        fit, model = self.fit, model_of(self.fit)
        if not self.data.failures:
            yield blocks.aside("With no failures, the families are not ranked, and their fit can't be tested.")
            return
        if model.designs:
            paper = ("Probability paper by tested setting.", partial(plots.probability, fit))
            stress = partial(plots.life_stress, fit, level=self.level, covariates=self.covariates)
            residuals = ("Residuals: they follow the line if the model is right.", partial(plots.residuals, fit))
            by_level = [paper] if len(typical(model.designs.values())) > 1 else []
            yield blocks.figures(*by_level, ("Life against the first covariate.", stress), residuals)
        else:
            probability, density = partial(plots.probability, self.comparison), partial(plots.density, self.comparison)
            yield blocks.figures(
                ("Probability paper: log-logistic data lie on a straight line.", probability),
                ("The fitted density, over a histogram that allows for censoring.", density),
            )
        large = len(self.data) > _CHECKED_ROWS
        try:
            ranking = rank(fit.data, _rivals(model, large), formula=fit.formula)
            best, behind = ranking.index[0], ranking.loc[model.title, "delta"]
            if behind > 4:
                self.warnings.append(
                    f"The {best} family fits clearly better than the {model.title} (AICc lower by {behind:.1f}). "
                    "Compare their answers."
                )
            caveats = " The groups and fixed values play no part here." if fit.group or fit.fixed else ""
            caveats += " With so many rows, only two-parameter rivals were fitted." if large else ""
            caption = f"Families by AICc, best first. A delta under 2 is no real difference.{caveats}"
            yield blocks.table(caption, ranking.reset_index(), "ranking")
        except LLBayesError as error:
            yield blocks.aside(f"The families are not ranked. {error}")
        if large:
            yield blocks.aside(
                f"Goodness of fit is not tested past {_CHECKED_ROWS:,} rows, where any real data would fail."
            )
            return
        try:
            tests = goodness_of_fit(fit, draws=199 if model.free_extras or model.additions else 999)
            if tests.loc["ad", "p_value"] < 0.05:
                self.warnings.append(
                    f"The {model.title} family fits these data poorly (Anderson-Darling p = "
                    f"{tests.loc['ad', 'p_value']:.2g})."
                )
            caption = (
                "Goodness of fit. A small p-value speaks against the family; these allow for estimation and censoring."
            )
            self.warnings += [tests.attrs["note"]] if "note" in tests.attrs else []
            yield blocks.table(caption, tests.rename(index=_TESTS).reset_index(), "goodness-of-fit")
        except LLBayesError as error:
            yield blocks.aside(f"Goodness of fit is not tested. {error}")

    def predictive_checks(self) -> Iterator[Block]:
        """Set the data against replicates."""
        fit = Fit(rule_of(self.bayesian or self.fit))  # a copy, so that the user's tree doesn't grow
        try:
            check = predictive_check(fit, draws=100 if len(self.data) > _CHECKED_ROWS else 1000)
        except LLBayesError as error:
            yield blocks.aside(f"There is no predictive check. {error}")
            return
        if not check.passed:
            self.warnings.append(check.verdict)
        yield blocks.text(
            f"{check.verdict} The replicates come from the {fit.method} fit, and are censored as the data were."
        )
        yield blocks.figures(
            ("The data's curve should look like one of the replicates'.", partial(plots.predictive, check)),
            ("The line should stay well inside the band.", partial(plots.pit, check)),
        )
        caption = "The data against the replicates. The p-value is the share of replicates above the data."
        yield blocks.table(caption, check.statistics.reset_index(), "predictive-check")
        kind = rule_of(fit).prior_kind
        if kind is None:
            yield blocks.aside("There is no prior sensitivity, since no fit here has a prior.")
        elif kind == "reference" and not (
            model_of(fit).designs or model_of(fit).free_extras or model_of(fit).additions
        ):
            yield blocks.aside(
                "There is no prior sensitivity: the reference prior is flat, so scaling its power changes nothing."
            )
        else:
            sensitivity = prior_sensitivity(fit)
            if (worst := sensitivity.loc[sensitivity["prior"].idxmax()])["prior"] > THRESHOLD:
                self.warnings.append(f"The posterior of {worst.name} is sensitive to the prior: {worst['diagnosis']}.")
            yield blocks.table("Sensitivity to the prior, by power-scaling.", sensitivity.reset_index(), "sensitivity")

    def diagnostics(self) -> Iterator[Block]:
        """Show whether the sampler worked."""
        if "diagnostics" in self.parameters:
            caption = "R-hat should be at most 1.01, the effective sample sizes at least 400, and divergences 0."
            yield blocks.table(caption, self.parameters["diagnostics"], "diagnostics")
        else:
            yield blocks.aside("No method here uses a Markov chain, so there is nothing to diagnose.")

    def reproduction(self) -> Iterator[Block]:
        """List what it takes to get the same numbers."""
        about = model_facts(self.comparison)
        facts = {key: fact for key, fact in about.items() if key not in self.data.facts()}
        for label, fit in self.comparison.items():
            options = {"method": fit.method, "seed": fit.seed, **fit.options}
            facts[label] = ", ".join(f"{key}={value!r}" for key, value in options.items() if value is not None)
            facts |= {
                f"{label}: {key}": value for key, value in rule_of(fit).solution.facts.items() if key != "estimator"
            }
        packages = ", ".join(f"{name} {version(name)}" for name in _PACKAGES)
        facts["versions"] = f"llbayes {__version__}, Python {platform.python_version()}, {packages}"
        yield Block("facts", facts)
