from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

import epibayes as eb

MARKUP = r"<img src=x onerror=alert(1)><script>alert(1)</script> $\oops$ {{ 7*7 }}"
FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync"]

# For each picture, the share of its pixels that have a colour.
COLOURED = """() => [...document.images].map(image => {
    const pen = new OffscreenCanvas(image.naturalWidth, image.naturalHeight).getContext("2d");
    pen.drawImage(image, 0, 0);
    const pixels = pen.getImageData(0, 0, image.naturalWidth, image.naturalHeight).data;
    let coloured = 0;
    for (let k = 0; k < pixels.length; k += 4) coloured += pixels[k] != pixels[k + 2];
    return 4 * coloured / pixels.length;
})"""


@pytest.fixture(scope="module")
def marked_up(delft_sirs):
    declared = delft_sirs.model.to_dict()
    declared["flows"][MARKUP] = declared["flows"].pop("waning")
    cases = replace(delft_sirs.cases, name=MARKUP, notes=(MARKUP,))
    return replace(delft_sirs, model=eb.Model(**declared | {"name": MARKUP}), cases=cases)


@pytest.mark.parametrize(("compared", "figures"), [(False, 7), (True, 12)])
def test_the_report_in_a_browser(chromium, marked_up, delft_sir, tmp_path, compared, figures):
    path = tmp_path / "report.html"
    result = eb.compare(delft_sir, marked_up) if compared else marked_up
    eb.write_report(result, path, command=MARKUP)
    requests, complaints = [], []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium, args=FLAGS).new_page()
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: complaints.append(message.text))
        page.goto(path.as_uri())
        coloured = page.evaluate(COLOURED)
        assert len(coloured) == figures and min(coloured) > 0.003
        assert page.locator("script").count() == 0
        assert MARKUP in page.inner_text("h1") and page.inner_text("pre") == MARKUP
        assert "R0 is 1.067" in page.inner_text("h1 + p")
        assert ("decisive" in page.inner_text("h1 + p")) == compared
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
    assert complaints == []


def test_a_notebook_shows_markup_as_text(marked_up, delft_sir):
    for result in (marked_up, eb.compare(delft_sir, marked_up)):
        assert "&lt;script&gt;" in result._repr_html_() and "<script" not in result._repr_html_()


def test_the_main_figure_shows_the_counts_and_the_fitted_mean(delft_sirs):
    axes = eb.plot(delft_sirs).axes[0]
    counts, mean = (line.get_ydata() for line in axes.lines)
    assert np.array_equal(counts, delft_sirs.cases.count)
    assert np.sqrt(np.mean((counts - mean) ** 2)) == pytest.approx(delft_sirs.rmse)
    assert len(axes.collections) == 2


def test_an_axis_within_one_month_names_it(school_sir):
    for last, beneath in (("1978-01-30", "Jan 1978"), ("1978-02-04", "1978")):
        figure = eb.plot(school_sir)
        figure.axes[0].set_xlim(np.datetime64("1978-01-22"), np.datetime64(last))
        figure.draw_without_rendering()
        assert figure.axes[0].xaxis.get_offset_text().get_text() == beneath


def test_the_compartments_add_up_and_follow_the_fit(school_sir):
    medians = [axes.lines[0].get_ydata() for axes in eb.plot(school_sir, "compartments").axes]
    assert sum(medians) == pytest.approx(763, rel=0.01)
    assert medians[1][-1] == pytest.approx(np.median(school_sir.expected[..., -1]), rel=0.1)


@pytest.mark.sampling
def test_a_model_with_one_parameter_and_no_r0(school, tmp_path):
    model = eb.Model("decay", {"out": "A -> B: k * A"}, {"k": "gamma(1, 1)"}, prevalence="B")
    fit = eb.fit(model, school, initial={}, noise="poisson")
    assert list(fit.summary().index) == ["k"]
    eb.write_report(fit, tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text().count("<img") == 5
    with pytest.raises(eb.EpibayesError, match="R0 is not defined"):
        eb.plot(fit, "R0")
