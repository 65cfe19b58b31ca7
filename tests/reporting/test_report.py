import base64
import csv
import html
import io
import re
import shutil

import matplotlib.pyplot as plt
import numpy as np
import pytest
from conftest import HARD_CASES, REFERENCE, dataset, hard_data, quietly

import llbayes as lb

HEADINGS = [
    "The answer",
    "The data as read",
    "The methods side by side",
    "Model fit and ranking",
    "Predictive checks",
    "Sampler diagnostics",
    "To reproduce this",
]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def build(folder, *args, **options):
    page = quietly(lb.report, args[0], folder / "report.html", *args[1:], **options).read_text("utf-8")
    assert re.findall("<h2>(.*)</h2>", page) == HEADINGS
    assert not re.search(r"\bnan\b", re.sub(r'base64,[^"]*', "", page), re.IGNORECASE)
    return page


def test_the_report_leads_with_the_answer(pumps, tmp_path):
    page = build(tmp_path, pumps, [0.31], seed=1)
    fit = lb.fit(pumps, "auto", seed=1)
    assert f"{100 * fit.reliability(0.31)['estimate'].item():.3g}% of units survive to time 0.31" in page
    assert all(
        words in page
        for words in ("<strong>bayes-grid</strong>", "B10 life", "two schools meet", "seed=1", "reference: flat")
    )
    assert not re.search(r"https?:|<script", page)


def test_a_section_that_does_not_apply_says_why(tmp_path):
    page = html.unescape(build(tmp_path, lb.LifeData([400, 900], [0, 0]), fixed={"shape": 2}, seed=1))
    assert all(
        words in page for words in ("At least", "bayes is left out", "families are not ranked", "nothing to diagnose")
    )


def test_users_text_stays_text(tmp_path):
    names, rng = ["=1+1", r"<script>$\bad$"], np.random.default_rng(1)
    data = lb.LifeData(
        rng.uniform(1, 9, 12), covariates={"lot": names * 6, "@note": "-2+3"}, name="<img src=x>", unit=r"$\oops$"
    )
    page = build(tmp_path, data, formula="lot", methods=["mle"], seed=1)
    assert "<script" not in page
    assert "&lt;img src=x&gt;" in page
    tables = [
        csv.reader(io.StringIO(base64.b64decode(text).decode("utf-8-sig")))
        for text in re.findall(r"text/csv;base64,([^\"]*)", page)
    ]
    cells = {cell for table in tables for row in table for cell in row}
    assert {"'=1+1", "'@note", "'-2+3"} <= cells
    assert not any(cell.startswith(("=", "@")) for cell in cells)


def first_box(page):
    return html.unescape(page[page.index('<section class="answer">') : page.index("</section>")])


def test_findings_and_the_better_model_share_the_answers_box(tmp_path, capsys):
    data = dataset("integrated_circuits")
    page = build(tmp_path, data, methods=["profile"], draws=100, seed=1, progress=True)
    cured = lb.fit(data, "profile", cure=True).reliability(48)["estimate"].item()
    wanted = (
        "can never fail",
        "--cure",
        "A better model",
        f"{100 * cured:.4g}% of units survive to 48",
        "never reached",
    )
    assert [words for words in wanted if words not in first_box(page)] == []
    assert "None of the checks" not in page
    assert "failures per 1,000,000 hours" in page
    assert re.findall(r"\[(\d)/8", capsys.readouterr().err) == list("12345678")


def test_the_average_stands_beside_an_answer_that_depends_on_the_family(tmp_path):
    data = lb.LifeData(lb.distribution("weibull", shape=2).ppf((np.arange(200) + 0.5) / 200))
    assert "Averaged over families" in first_box(build(tmp_path, data, methods=["mle"], draws=100, seed=1))


def test_a_report_over_several_families(pumps, tmp_path):
    page = build(tmp_path, pumps, family=["weibull", "lognormal"], draws=300, seed=1)
    assert "<strong>average</strong>" in first_box(page)
    assert re.search(r"<th[^>]*>average</th><th[^>]*>weibull</th><th[^>]*>lognormal</th>", page)


def test_a_failed_report_keeps_the_earlier_one(tmp_path):
    path = tmp_path / "report.html"
    path.write_text("earlier")
    with pytest.raises(lb.EstimationError):
        lb.report(lb.LifeData([1, 2], [0, 0]), path)
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "earlier")


@pytest.mark.pages
@pytest.mark.parametrize("name", REFERENCE)
def test_the_report_builds_for_every_data_set(name, tmp_path):
    assert f"{REFERENCE[name]['n']:,} units" in build(tmp_path, dataset(name), draws=200, seed=1)


@pytest.mark.pages
@pytest.mark.parametrize(
    "case", [case for case in HARD_CASES if "error" not in case["expect"]], ids=lambda case: case["name"]
)
def test_the_report_builds_for_hard_cases(case, tmp_path):
    assert "B10 life" in build(tmp_path, hard_data(case), methods=["bayes-grid", "mle", "profile"], draws=200, seed=1)


@pytest.mark.pages
def test_the_report_in_a_browser(tmp_path):
    from playwright.sync_api import sync_playwright

    browser_path = shutil.which("chromium")
    if browser_path is None:
        pytest.skip("needs Chromium on the PATH")
    build(tmp_path, dataset("kidney"), formula="age + sex", group="id", draws=500, seed=1)
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
    with sync_playwright() as playwright:
        page, messages, requests = (
            playwright.chromium.launch(executable_path=browser_path, args=quiet).new_page(),
            [],
            [],
        )
        page.on("console", lambda message: messages.append(message.text))
        page.on("pageerror", lambda error: messages.append(error))
        page.on("request", lambda request: requests.append(request.url.split(":")[0]))
        page.goto((tmp_path / "report.html").as_uri())
        assert not page.is_visible("a[download='reliability.csv']")
        page.emulate_media(media="print")
        printed = page.evaluate("document.body.scrollHeight")
        page.emulate_media(media="screen")
        assert printed > 2 * page.evaluate("document.body.scrollHeight")  # on paper nothing is folded
        for summary in page.query_selector_all("summary"):
            summary.click()
        for width in (400, 1280):
            page.set_viewport_size({"width": width, "height": 900})
            assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
        with page.expect_download() as download:
            page.click("a[download='reliability.csv']")
        assert "estimate,lower,upper" in download.value.path().read_text("utf-8")
    assert messages == []
    assert set(requests) <= {"file", "data"}


@pytest.mark.slow
def test_late_entry_and_awkward_covariate_names(tmp_path):
    lives = lb.distribution(shape=3, scale=100).isf((np.arange(60) + 0.5) / 120)
    fit = lb.fit(lb.LifeData(lives, entry=np.full(60, 100), covariates={"lower": "a", "state": ["b"] * 60}), "mle")
    (steps,) = (line for line in lb.plots.reliability(fit).lines if "first entry" in line.get_label())
    assert steps.get_xydata()[0] == pytest.approx([100, fit.distribution().sf(100)])
    assert all(
        words in build(tmp_path, fit)
        for words in ("No unit was watched before 100", "given survival to 100", "would suit")
    )
