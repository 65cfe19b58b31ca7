import numpy as np
import pandas as pd
import pytest
from conftest import EXTRAS, REFERENCE, bounds, dataset, quietly
from scipy import stats

import llbayes as lb
from llbayes.additions import build_model
from llbayes.bayes.default_prior import resolve
from llbayes.solver.maximum import Maximiser


def with_columns(data, **columns):
    return lb.LifeData.from_intervals(
        data.lower,
        data.upper,
        count=data.count,
        entry=data.entry,
        covariates=pd.DataFrame(data.covariates).assign(**columns),
    )


@pytest.mark.parametrize("name", [name for name, entry in REFERENCE.items() if "aft" in entry])
def test_matches_survreg(name):
    expected = REFERENCE[name]["aft"]
    formula = expected["formula"].split("~")[1].replace("I(11605/(temperature+273.15))", "arrhenius(temperature)")
    fit = lb.fit(dataset(name), "mle", formula=formula.replace("celltype", "C(celltype, contr.treatment('squamous'))"))
    summary = fit.summary()
    assert fit.loglik == pytest.approx(expected["loglik"], rel=1e-8)
    assert summary.loc["shape", ["estimate", "se"]].tolist() == pytest.approx(
        [expected["shape"], expected["shape"] * expected["se_log_shape"]], rel=1e-5
    )
    np.testing.assert_allclose(
        summary.iloc[1:][["estimate", "se"]],
        [list(row.values()) for row in expected["coefficients"].values()],
        rtol=1e-5,
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", ["mle", "profile", "bootstrap", "mle-gpq", "bayes"])
def test_a_covariate_near_a_billion(method):
    imotor = dataset("imotor")
    data = with_columns(
        imotor, x=imotor.covariates["temperature"] / 100, far=1e9 + imotor.covariates["temperature"] / 100
    )
    near, far = (quietly(lb.fit, data, method, formula=name, seed=1, draws=2000) for name in ("x", "far"))
    tolerance = 0.06 if method == "bayes" else 1e-4  # chains part company at the first rounding
    np.testing.assert_allclose(far.summary().loc["far"].iloc[:4], near.summary().loc["x"].iloc[:4], rtol=tolerance)
    np.testing.assert_allclose(
        bounds(far.quantile(0.5, covariates={"far": 1e9 + 1.8})),
        bounds(near.quantile(0.5, covariates={"x": 1.8})),
        rtol=tolerance,
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("capacitor", {"formula": "temperature + voltage"}),
        ("imotor", {"formula": "arrhenius(temperature)"}),
        ("veteran", {"formula": "trt + karno + celltype"}),
        ("kidney", {"formula": "age + sex", "group": "id"}),
    ],
)
def test_nuts_converges(name, options):
    fit = lb.fit(dataset(name), seed=1, **options)
    summary, wald = fit.summary(), lb.fit(fit.data, "mle", formula=options["formula"]).summary()
    assert (fit.notes, summary["divergences"].max()) == ((), 0)
    assert ((summary["estimate"] - wald["estimate"]) / wald["se"]).abs().max() < 0.7
    assert list(fit.tree["posterior"]["term"]) == list(wald.index[2:])
    assert lb.predictive_check(fit, draws=200).curves["replicated"].notnull().all()
    assert 2 < lb.loo(fit)["p_loo"] < 20


@pytest.mark.slow
def test_the_hierarchical_model_recovers_the_spread():
    rng = np.random.default_rng(1)
    effects, batch = rng.normal(0, 0.7, 30), np.repeat(np.arange(30), 8)
    lives = lb.distribution(shape=4, scale=100 * np.exp(effects[batch])).rvs(seed=rng)
    fit = lb.fit(
        lb.LifeData(np.minimum(lives, 250), lives < 250, covariates={"batch": batch}), group="batch", draws=2000, seed=1
    )
    assert (fit.params["group_sd"], fit.params["shape"]) == pytest.approx((effects.std(), 4), rel=0.15)
    known, new = np.log(bounds(fit.quantile(0.5, covariates={"batch": [3, None]}))[:, 0])
    assert known[0] < np.log(100) + effects[3] < known[1]
    assert np.ptp(new) == pytest.approx(2 * 1.96 * fit.params["group_sd"], rel=0.12)
    np.testing.assert_array_equal(np.log(bounds(fit.quantile(0.5))[0]), new)
    with pytest.raises(lb.DataError, match="For a new group"):
        fit.reliability(1, covariates={"batch": 99})
    with pytest.raises(lb.EstimationError, match=r"These methods do: bayes.$"):
        lb.fit(fit.data, "mle", group="batch")


def test_pivots_and_profile_reduce_to_normal_theory():
    rng = np.random.default_rng(1)
    x = rng.normal(size=8)
    y = 1 + 0.5 * x + rng.normal(size=8)
    data, line = lb.LifeData(np.exp(y), covariates={"x": x}), stats.linregress(x, y)
    fit = lb.fit(data, "mle-gpq", family="lognormal", formula="x", draws=40_000, seed=1)
    np.testing.assert_allclose(
        fit.summary().loc["x", ["lower", "upper"]],
        stats.t(6, line.slope, line.stderr).interval(0.95),
        atol=0.08 * line.stderr,
    )
    assert fit.reliability(1, covariates={"x": 0}).attrs["guarantee"] == "exact"
    reach = line.stderr * np.sqrt(6 * np.expm1(stats.chi2.ppf(0.95, 1) / 8))
    profile = lb.fit(data, "profile", family="lognormal", formula="x").summary().loc["x", ["lower", "upper"]]
    np.testing.assert_allclose(profile, [line.slope - reach, line.slope + reach], atol=1e-5)


@pytest.mark.parametrize(("family", "extras"), EXTRAS.items())
def test_every_family_and_kind_of_row(family, extras, mixed):
    # Doubling every time in a copy of the data must give that copy a coefficient of exactly log 2.
    columns = {
        key: np.r_[getattr(mixed, key), getattr(mixed, key) * (1 if key == "count" else 2)]
        for key in ("lower", "upper", "entry", "count")
    }
    data = lb.LifeData.from_intervals(**columns, covariates={"copy": np.repeat(["a", "b"], len(mixed))})
    fit = quietly(lb.fit, data, "bootstrap", family=family, formula="copy", fixed=extras, draws=50, seed=1)
    alone = lb.estimate(mixed, family=family, fixed=extras)
    assert (fit.params["copy[T.b]"], fit.params["shape"]) == pytest.approx((np.log(2), alone["shape"]), rel=1e-6)
    if "lambda1" in extras:
        assert quietly(lb.fit, data, "mle", family=family, formula="copy").params["copy[T.b]"] == pytest.approx(
            np.log(2), rel=1e-4
        )


def test_predictions_ratios_and_extrapolation():
    fit = lb.fit(dataset("capacitor"), "mle", formula="temperature + voltage")
    with pytest.warns(lb.LLBayesWarning, match="voltage = 100 is outside the tested range, 200 to 350"):
        answer = fit.reliability([500, 900], covariates=pd.DataFrame({"temperature": 170, "voltage": [100, 101]}))
    assert dict(answer.sizes) == {"setting": 2, "time": 2}
    assert "Extrapolation" in answer.attrs["note"]
    odds, row = (answer["estimate"] / (1 - answer["estimate"])).to_numpy(), fit.summary().loc["voltage"]
    np.testing.assert_allclose(odds[1] / odds[0], row["odds_ratio"])
    assert row["time_ratio_lower"] == pytest.approx(np.exp(row["lower"]))
    sides = {"covariates_a": {"temperature": 170, "voltage": 251}, "covariates_b": {"temperature": 170, "voltage": 250}}
    ratio = bounds(lb.contrast(fit, fit, **sides).quantile(0.1).sel(measure="ratio"))[0]
    np.testing.assert_allclose(np.log(ratio), row[["lower", "upper"]], rtol=0.03)
    assert lb.likelihood_ratio_test(lb.fit(fit.data, "mle"), fit).statistic == pytest.approx(
        2 * (254.3128958 - 244.2632695)
    )


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("temprature", "Did you mean 'temperature'"),
        ("holed", "row 3 has no value for 'holed'"),
        ("temperature + kelvin", "'temperature', 'kelvin' are collinear"),
        ("same", "'same'.*collinear with Intercept"),
        ("shape", "clashes"),
        ("log(temperature - 150)", "row 1 makes the term"),
        ("time ~ temperature", "Leave out the response"),
        ("0 + temperature", "no intercept"),
        ("temperature +", "Can't read"),
        ("np.log(temperature)", "not allowed"),
        ("I(print(temperature))", "not allowed"),
        ("I(temperature.__class__)", "not allowed"),
        ("{(lambda: 1)()}", "not allowed"),
        ("I(temperature * 4**4**4)", "not allowed"),
        ("C(temperature, levels=[print(1)])", "not allowed"),
        ("1/temperature", "Write I"),
        ("temperature + temperature^2", "Write I"),
        ("temperature*temperature", "Write I"),
        ("temperature - kelvin", "Write I"),
        ("I(np)", "Unknown column 'np'"),
        (":".join(["(temperature + kelvin)"] * 24), "too large"),
        ("((temperature + kelvin + same)**4)**4", "too large"),
        ("I(temperature * `True`)", "not allowed"),
        ("center(temperature == 'a\"b')", "not allowed"),
        ("(temperature + kelvin)**99", "too large"),
    ],
)
def test_bad_formulas(formula, message):
    imotor = dataset("imotor")
    t = imotor.covariates["temperature"]
    with pytest.raises(lb.DataError, match=message):
        lb.fit(
            with_columns(imotor, kelvin=t + 273.15, holed=t.mask(t.index == 2), same=1, shape=t), "mle", formula=formula
        )


def test_awkward_names_and_integer_powers():
    imotor = dataset("imotor")
    t = imotor.covariates["temperature"]
    data = with_columns(imotor, **{"oven °C/x": t, "big": t * 10**8})
    expected = lb.fit(imotor, "mle", formula="temperature + I(temperature**2)").loglik
    assert lb.fit(data, "mle", formula="`oven °C/x` + I(big**2)").loglik == pytest.approx(expected)
    fit = lb.fit(data, "mle", formula="log(`oven °C/x`)")
    assert fit.tree["posterior"]["coefficient"].sizes["term"] == 1
    assert fit.quantile(0.5, covariates={"oven °C/x": 170})["estimate"] > 0


@pytest.mark.slow
def test_a_level_with_no_failures():
    imotor = dataset("imotor")
    with pytest.raises(lb.EstimationError, match=r"level temperature = 150 has no failures.*bayes"):
        lb.fit(imotor, "mle", formula="C(temperature)")
    fit = quietly(lb.fit, imotor, formula="C(temperature)", seed=1)
    assert fit.quantile(0.5, covariates={"temperature": 150})["lower"] > 8064


@pytest.mark.parametrize(
    ("covariates", "message"),
    [
        (None, "say where to predict"),
        ({"karno": 50}, "no value for 'celltype'"),
        ({"karno": 50, "celltype": "tiny"}, "Unknown level of celltype: 'tiny'"),
        ({"karno": "high", "celltype": "large"}, "must be a number"),
        ({"karno": 50, "celltype": "large", "age": 3}, "Unknown covariate 'age'"),
    ],
)
def test_bad_settings(covariates, message):
    with pytest.raises(lb.DataError, match=message):
        lb.fit(dataset("veteran"), "mle", formula="karno + celltype").reliability(10, covariates=covariates)


def test_the_prior_is_proper_and_ignores_how_rows_are_counted():
    def prior(data):
        return resolve(Maximiser(build_model(data, formula="x")), None).prior

    assert (
        prior(
            lb.LifeData.from_intervals(
                [100, 100, 50, 40, 10, 10], [200, 300, 100, 100, 50, 40], covariates={"x": [1, 1, 2, 2, 3, 3]}
            )
        ).kind
        == "weak"
    )
    time, x, count = np.array([[5, 9, 3, 2, 7], [1, 1, 2, 3, 3], [40, 1, 2, 1, 1]])
    counted, listed = (
        lb.LifeData(time, count=count, covariates={"x": x}),
        lb.LifeData(time.repeat(count), covariates={"x": x.repeat(count)}),
    )
    for data in (counted, listed):
        model = build_model(data, formula="x")
        spread = abs(prior(data).slope_law(model).root.item()) / model.design.spread.item()
        assert spread == pytest.approx(2.5 / x.repeat(count).std())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "formulas", "setting"),
    [
        ("imotor", ["temperature + I(temperature**2)", "I(temperature - 180) + I((temperature - 180)**2)"], [130]),
        ("capacitor", ["temperature * voltage", "center(temperature) * scale(voltage)"], [160, 150]),
    ],
)
def test_two_ways_of_writing_a_model_give_one_posterior(name, formulas, setting):
    data, answers = dataset(name), []
    for formula in formulas:
        fit = lb.fit(data, family="weibull", formula=formula, draws=5000, seed=1)
        assert fit.notes == ()
        where = dict(zip(data.covariates, setting, strict=True))
        answers.append(np.log(quietly(fit.quantile, 0.1, covariates=where).to_dataarray().to_numpy().ravel()))
    np.testing.assert_allclose(*answers, atol=0.04 * np.ptp(answers[0]))
    if name == "imotor":
        np.testing.assert_allclose(answers[0], np.log([89_700, 18_800, 926_000]), atol=0.2)


def test_a_belief_about_one_term_leaves_the_others_free_to_be_rewritten():
    densities, data = [], dataset("imotor")
    for square in ("I(temperature**2)", "I((temperature - 180)**2)"):
        model = build_model(data, formula=f"temperature + {square}")
        law = resolve(Maximiser(model), lb.Prior(coefficients={model.terms[1]: (0, 1e-3)})).prior.slope_law(model)
        effects = model.design.matrix @ law.root
        densities.append(np.c_[model.design.matrix @ law.mean, effects @ effects.T])
    np.testing.assert_allclose(*densities, atol=1e-7)


@pytest.mark.slow
def test_a_default_prior_that_moves_the_answer_is_named():
    rng = np.random.default_rng(1)
    x = np.repeat([-1, 1], 6)
    strong = lb.LifeData(lb.distribution(shape=0.7, scale=np.exp(12 * x)).rvs(seed=rng), covariates={"x": x})
    with pytest.warns(lb.LLBayesWarning, match="default prior on the coefficients moves"):
        lb.fit(strong, formula="x", seed=1)
    assert lb.fit(strong, formula="x", prior=lb.Prior(coefficients={"x": (-50, 50)}), seed=1).notes == ()
    with pytest.warns(lb.LLBayesWarning, match="default prior on tail moves"):
        lb.fit(dataset("genfan"), family="burr12", draws=1000, seed=1)


def test_the_order_of_groups_does_not_depend_on_their_type():
    months = pd.PeriodIndex(["2024-03", "2024-01", "2024-02"], freq="M")
    for column in (
        months,
        months.astype(str),
        months.astype(str).astype(object),
        pd.Categorical(months.astype(str), months.astype(str)),
    ):
        assert build_model(lb.LifeData([1, 2, 3], covariates={"g": column}), group="g").groups.codes.tolist() == [
            2,
            0,
            1,
        ]


@pytest.mark.parametrize("names", [("a b", "a_b"), ("a b", "a-b"), ("1x", "_1x")])
def test_columns_whose_names_differ_only_in_signs(names):
    veteran = dataset("veteran")
    data = with_columns(
        veteran, **dict(zip(names, (veteran.covariates["karno"], veteran.covariates["age"]), strict=True))
    )
    fit = lb.fit(data, "mle", formula="center(`{}`) + scale(`{}`) + center(`{}`):trt".format(*names, names[1]))
    plain = lb.fit(veteran, "mle", formula="center(karno) + scale(age) + center(age):trt")
    assert f"center(`{names[0]}`)" in fit.params
    np.testing.assert_allclose(
        fit.quantile(0.5, covariates=data.covariates[:3])["estimate"],
        plain.quantile(0.5, covariates=veteran.covariates[:3])["estimate"],
    )


def test_labels_that_look_like_numbers():
    times = np.arange(1.0, 13)
    fit = lb.fit(lb.LifeData(times, covariates={"lot": ["01", "02", "1.50"] * 4}), "mle", formula="C(lot)")
    assert fit.distribution({"lot": "1.50"}).params == fit.distribution({"lot": 1.5}).params
    assert fit.distribution({"lot": "01"}).median() < fit.distribution({"lot": "02"}).median()
    with pytest.warns(lb.LLBayesWarning, match="'1.1' and '1.10'"):
        lb.LifeData(times, covariates={"version": ["1.1", "1.10", "1.2"] * 4})


def test_an_arrow_dictionary_of_numbers_saves_and_loads(tmp_path):
    import pyarrow

    lot = pd.Series(pd.arrays.ArrowExtensionArray(pyarrow.array([1, 2, 10] * 4).dictionary_encode()))
    fit = lb.fit(lb.LifeData(np.arange(1.0, 13), covariates={"lot": lot}), "mle", formula="lot", draws=10)
    fit.save(tmp_path / "fit.nc")
    assert lb.load(tmp_path / "fit.nc").params == fit.params


@pytest.mark.parametrize(
    ("name", "warns"), [("Temp (K)", True), ("temp_f", True), ("Temp (°C)", False), ("oven", False)]
)
def test_arrhenius_warns_of_a_column_named_in_another_scale(name, warns):
    motors = lb.datasets.load("imotor")
    data = lb.LifeData.from_intervals(motors.lower, motors.upper, covariates={name: motors.covariates["temperature"]})
    fit = quietly(lb.fit, data, "mle", formula=f"arrhenius(`{name}`)")
    assert any("Celsius" in note for note in fit.notes) == warns


def test_a_temperature_below_absolute_zero_is_refused_by_row():
    data = lb.LifeData([1, 2, 3], covariates={"heat": [20, -999, 40]})
    with pytest.raises(lb.DataError, match=r"row 2 gives arrhenius.* absolute zero"):
        lb.fit(data, "mle", formula="arrhenius(heat)")


@pytest.mark.parametrize(
    "formula", ["a", "word + a", "b + `two words` + ranked + a", "coded + nullable", "a + a + word"]
)
def test_a_plain_sum_of_columns_has_formulaics_terms_and_matrix(formula, monkeypatch):
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"a": rng.normal(size=30), "b": np.arange(30) % 7, "two words": rng.choice(["x y", "é"], 30)})
    table["word"], table["nullable"] = rng.choice(list("cab"), 30), pd.array(np.arange(30) % 4, dtype="Int64")
    table["ranked"] = pd.Categorical(rng.choice(["low", "high"], 30), ["unused", "low", "high"], ordered=True)
    table["coded"] = pd.Categorical(rng.choice([2.5, 1.0, 10.0], 30))
    data = lb.LifeData(rng.random(30), covariates=table)
    direct = build_model(data, formula=formula).design
    monkeypatch.setattr("llbayes.model.formulas.formula.is_sum", lambda parsed: False)
    general = build_model(data, formula=formula).design
    assert (direct._spec, direct.terms) == (None, general.terms)
    np.testing.assert_allclose(direct.matrix, general.matrix)
    np.testing.assert_allclose(direct.at(table[3:5]), general.at(table[3:5]))
