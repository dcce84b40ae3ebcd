"""Names in any script, and other libraries' warnings."""

import io
import logging
import sys
import warnings
from dataclasses import replace

import pytest
from matplotlib.figure import Figure

import epibayes as eb
from epibayes.cli import main


@pytest.mark.slow
@pytest.mark.parametrize("name", ["武汉市", "القاهرة", "दिल्ली"])
def test_a_figure_does_not_warn_of_glyphs(delft, name):
    forecast = eb.forecast(replace(delft, name=name))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        eb.plot(forecast).savefig(io.BytesIO(), format="png")
    assert [str(each.message) for each in caught] == []


def test_an_installed_font_supplies_a_missing_letter(delft):
    """Of matplotlib's own fonts, STIX has this one and DejaVu does not."""
    figure = eb.plot(eb.forecast(replace(delft, name="の")))
    (title,) = (text for text in figure.findobj() if "の" in getattr(text, "get_text", str)())
    plain = Figure()
    plain.text(0, 0, "の", fontproperties=title.get_fontproperties())
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        plain.savefig(io.BytesIO(), format="png")


@pytest.mark.parametrize("is_asked_for", [False, True])
def test_the_command_shows_other_warnings_only_if_asked(monkeypatch, caplog, is_asked_for):
    def noisy(*arguments, **options):
        warnings.simplefilter("always", FutureWarning)
        warnings.warn("a library's warning", FutureWarning, stacklevel=1)
        logging.getLogger("matplotlib").warning("a library's log")
        return forecast(*arguments, **options)

    forecast, shown = eb.forecast, []
    monkeypatch.setitem(vars(eb), "forecast", noisy)
    monkeypatch.setattr(sys, "warnoptions", ["default"] if is_asked_for else [])
    monkeypatch.setattr(warnings, "showwarning", lambda message, *_: shown.append(str(message)))
    with pytest.raises(SystemExit, match="0"):
        main(["forecast", "delft"])
    assert ("a library's warning" in shown, "log" in caplog.text) == (is_asked_for, is_asked_for)
