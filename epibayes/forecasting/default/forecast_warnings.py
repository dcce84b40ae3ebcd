"""Where the default forecast is known to do badly: few counts, a sharp rise, or a new record."""

import numpy as np
from scipy.ndimage import median_filter

from epibayes.forecasting.default.adjusted_counts import BUSY, AdjustedCounts
from epibayes.series.cases import CaseSeries, usable
from epibayes.spelling import option


def forecast_warnings(cases: CaseSeries, counts: AdjustedCounts) -> list[str]:
    day, rate, smooth, pace = counts.day, counts.rate, counts.smooth, counts.pace
    record = _record(cases.count[usable(cases)], counts.filled, round(pace / counts.period))
    past, used = day[: len(rate)], np.isfinite(rate).sum()
    earlier = np.interp(past[-1] - 3 * pace, past, smooth)
    sharp = median_filter(counts.filled, 3, mode="nearest")
    tenfold = sharp > 10 * np.interp(past - 7, past, sharp) + BUSY
    is_explosive = tenfold[past > past[-1] - 14].any()
    is_soaring = record and not is_explosive and smooth[-1] > 2 * earlier + 10
    is_far = day[-1] - past[-1] > 4.5 * pace
    with_model = f"try a model as well, as in {option('model', 'sirs')}"
    doubts = {
        f"With so few counts ({used}), the bands rest mostly on assumptions.": used < 5,
        "Counts rose tenfold within a week. The default forecast is made for slower waves, and "
        f"will miss a quick turn; {with_model}.": is_explosive,
        f"Counts are rising fast, and {record}. The default forecast expects waves to slow, so it "
        f"may be too low; {with_model}.": is_soaring,
        "The default forecast is for the short term, and is not tested this far.": is_far,
    }
    return [*counts.warnings, *(doubt for doubt, applies in doubts.items() if applies)]


def _record(counts: np.ndarray, rate: np.ndarray, per_week: int) -> str:
    """How the latest counts are the highest yet; empty if they are not, or have just fallen."""
    if counts[-1] == counts.max():
        return "have never been higher"
    weeks, half = np.convolve(rate, np.ones(per_week), "valid"), per_week // 2
    is_falling = half < 1 or rate[-1] < rate[-1 - half : -1].mean()
    if is_falling or weeks[-1] < weeks.max() or counts[-len(rate) :].max() < counts.max():
        return ""
    return "the last week's total is the highest yet"
