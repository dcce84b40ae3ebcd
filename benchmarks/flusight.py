"""The default forecast on real data: python benchmarks/flusight.py FOLDER [--held-out]

FOLDER/flusight has known_at_the_time.csv (reference_date, location, date, value), locations.csv
(location, population) and hub_scores.csv (reference_date, location, target_end_date, observed,
baseline_wis, ensemble_wis). --held-out also needs the files that `held_out` names.
"""

import argparse
import warnings
from pathlib import Path

import pandas as pd

import epibayes as eb


def show(label, scores):
    print(
        f"{label:44} {len(scores):5} forecasts  "
        f"relative WIS {scores['wis'].sum() / scores['baseline_wis'].sum():.3f}  "
        f"in 50% {scores['covered_50'].mean():.1%}  in 90% {scores['covered_90'].mean():.1%}  "
        f"bias {scores['bias'].mean():+.2f}",
        flush=True,
    )


def table(path, *dates):
    return pd.read_csv(path, dtype={"location": str}, parse_dates=list(dates))


def vintages_by_place(folder):
    known = table(folder / "known_at_the_time.csv")
    people = table(folder / "locations.csv").set_index("location")["population"]
    return {
        place: eb.read_vintages(
            rows, as_of="reference_date", date="date", count="value", population=people[place]
        )
        for place, rows in known.groupby("location")
    }


def in_real_time(folder, vintages):
    hub, parts = table(folder / "hub_scores.csv", "reference_date", "target_end_date"), []
    for place, rows in hub.groupby("location"):
        final = rows.drop_duplicates("target_end_date")
        truth = eb.read_cases(final, date="target_end_date", count="observed", quiet=True)
        ours = eb.backtest(vintages[place], 4, truth=truth, cores=1).scores
        theirs = rows.rename(columns={"reference_date": "origin", "target_end_date": "end"})
        theirs = theirs[["origin", "end", "location", "baseline_wis", "ensemble_wis"]]
        parts.append(ours.rename(columns={"baseline_wis": "flat_wis"}).merge(theirs))
    scores = pd.concat(parts)
    if len(scores) != len(hub):
        raise SystemExit(f"Only {len(scores)} of the hub's {len(hub)} forecasts were made.")
    show("Real time, against the hub's baseline", scores)
    for horizon, rows in scores.groupby("horizon"):
        show(f"  the hub's horizon {horizon - 1}", rows)
    total = scores[["baseline_wis", "ensemble_wis", "flat_wis"]].sum()
    relative, alike = total / total["baseline_wis"], scores["flat_wis"].corr(scores["baseline_wis"])
    print(f"The hub's ensemble has {relative['ensemble_wis']:.3f}.")
    print(f"Our flat baseline has {relative['flat_wis']:.3f}; the scores correlate at {alike:.4f}.")


def held_out(folder, vintages):
    """Series that had no say in the settings. They are cut at each origin, so none is revised."""

    def run(label, every_series, ahead, **origins):
        done = [eb.backtest(cases, ahead, cores=1, **origins).scores for cases in every_series]
        show(label, pd.concat(done))

    def read(file, **options):
        return eb.read_cases(file, date="date", quiet=True, **options)

    earliest = [known[min(known)] for known in vintages.values()]
    run("Influenza 2022-23, weekly", earliest, 4, first="2022-10-08", last="2023-04-01")

    later = table(folder / "agency" / "flusight_target-hospital-admissions.csv")
    places = [read(rows, count="value") for name, rows in later.groupby("location") if name != "US"]
    run("Influenza 2024-25, weekly", places, 4, first="2024-11-16", last="2025-05-10")
    run("Influenza 2025-26, weekly", places, 4, first="2025-11-15", last="2026-05-09")

    us, india = folder / "series" / "us_jhu.csv", folder / "series" / "india_jhu.csv"
    run("COVID-19, United States, weekly", [read(us, count="new_cases", weekly=True)], 4)
    run("COVID-19, United States, daily", [read(us, count="new_cases")], 14, every=15)
    run("COVID-19, India, daily", [read(india, count="confirmed", cumulative=True)], 14, every=5)
    dutch = list(table(folder / "series" / "netherlands_municipalities.csv").groupby("code"))
    towns = [read(rows, count="cases") for _, rows in dutch[::20]]
    run(f"COVID-19, {len(towns)} Dutch municipalities, daily", towns, 14, every=10)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--held-out", action="store_true")
    asked = parser.parse_args()
    warnings.simplefilter("ignore", eb.EpibayesWarning)
    by_place = vintages_by_place(asked.folder / "flusight")
    in_real_time(asked.folder / "flusight", by_place)
    if asked.held_out:
        held_out(asked.folder, by_place)
