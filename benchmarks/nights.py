"""How well `measure` does on random simulated nights, and how much sway it takes at each range.

python benchmarks/nights.py [--family troubles|designs|groups] [--cases 120] [--first 0] [--keep DIR] [--verbose]
python benchmarks/nights.py --working-range [--cases 3]
"""

import argparse
import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from common import machine, print_table
from night_scores import WELL_SEEN, Score, names, rms, score_night
from random_nights import describe_troubles, group_night, odd_night, random_night, windy_night
from threadpoolctl import threadpool_limits

from heliofringe.simulation.night import Night

FAMILIES = {"troubles": random_night, "designs": odd_night, "groups": group_night}
SWEEP_CASES, SEEDS_PER_CELL = 120, 3
SWAYS_MRAD, RANGES_M = (0.1, 0.25, 0.5, 1.0, 2.0, 4.0), (60.0, 120.0, 240.0, 420.0)
GOOD_MRAD = 0.03  # canting RMS that is nearly that of a calm night
MOST_OUTLIERS = 0.1  # share of the facets beyond 3 σ, above which a result misleads
VERDICTS = (f"within {GOOD_MRAD} mrad", "within 3 σ", "refused, naming wind", "other refusal", "wrong")


def run_case(label: str, name: str, night: Night, options: argparse.Namespace) -> list[Score]:
    with threadpool_limits(1):
        scores = score_night(night, name, options.keep, options.spfs)
    if options.verbose or any(score.crashed for score in scores):
        place = f"{np.linalg.norm(night.mirror.centre_m):.0f} m, {len(night.looks_m)} poses"
        outcomes = " | ".join(map(outcome_text, scores))
        print(f"{label}, {place} [{describe_troubles(night.troubles)}]: {outcomes}", flush=True)
    return scores


def outcome_text(score: Score) -> str:
    if score.refusal:
        return f"{'CRASHED' if score.crashed else 'REFUSED'}: {score.refusal}"
    warnings = [f"{'FALSE warning' if each in score.false_warnings else 'warning'}: {each}" for each in score.warnings]
    return "; ".join([f"{score.rms:.4f} mrad RMS, worst {score.sigmas.max():.1f} σ", *warnings])


def sweep_case(seed: int, options: argparse.Namespace) -> tuple[str, list[Score]]:
    kind, night = FAMILIES[options.family](seed)
    return kind, run_case(f"seed {seed}, {kind}", f"{seed:03d}-{kind}", night, options)


def windy_case(case: tuple[float, float, int], options: argparse.Namespace) -> str:
    sway_mrad, range_m, seed = case
    name = f"{seed:03d}-{range_m:g}m-{sway_mrad:g}mrad"
    return verdict(run_case(f"seed {seed}", name, windy_night(seed, range_m, sway_mrad), options)[0])


def verdict(score: Score) -> str:
    good, honest, wind, other, wrong = VERDICTS
    if score.refusal:
        return wind if names("wind", score.refusal) and not score.crashed else other
    if (score.rms if score.well_seen.any() else rms(score.errors)) <= GOOD_MRAD:
        return good
    return honest if np.mean(score.sigmas <= 3) >= 1 - MOST_OUTLIERS else wrong


def each_result(function: Callable[..., Any], cases: Sequence[Any], options: argparse.Namespace) -> Iterator[Any]:
    if options.processes == 1:
        yield from (function(case, options) for case in cases)
        return
    with ProcessPoolExecutor(options.processes) as pool:
        yield from pool.map(partial(function, options=options), cases)


def summary_row(kind: str, scores: list[Score]) -> list[str]:
    measured = [score for score in scores if not score.refusal]
    row = [kind, str(len(scores)), f"{len(measured) / len(scores):.0%}"]
    if not measured:
        return row + ["–"] * 8
    by_case = [score.rms for score in measured if score.well_seen.any()] or [np.nan]
    sigmas = np.concatenate([score.sigmas for score in measured])
    return [
        *row,
        f"{np.median(by_case):.4f}",
        f"{np.max(by_case):.4f}",
        f"{rms(np.concatenate([score.spread_errors[score.well_seen] for score in measured])):.4f}",
        *(f"{np.mean(sigmas <= count):.1%}" for count in (1, 2, 3)),
        f"{np.median(np.concatenate([score.uncertainties for score in measured])):.4f}",
        f"{np.mean([bool(score.false_warnings) for score in measured]):.0%}",
    ]


def sweep(seeds: range, options: argparse.Namespace) -> None:
    results = list(each_result(sweep_case, seeds, options))
    groups: dict[str, list[Score]] = {}
    for kind, scores in results:
        groups.setdefault(kind, []).extend(scores)
    groups["all"] = [score for _, scores in results for score in scores]
    print(f"\nAngles are in mrad. RMS is over facets that are {WELL_SEEN:.0%} seen, and σ over all seen ones.\n")
    header = ["simulated nights", "heliostats", "measured", "canting RMS, median", "worst case", "slope_std RMS error"]
    header += ["within 1 σ", "2 σ", "3 σ", "median σ", "with a false warning"]
    print_table(header, [summary_row(kind, scores) for kind, scores in groups.items() if scores])


def working_range(seeds: range, options: argparse.Namespace) -> None:
    cases = list(product(options.sways_mrad, options.ranges_m, seeds))
    counts = Counter(
        (sway, range_m, each)
        for (sway, range_m, _), each in zip(cases, each_result(windy_case, cases, options), strict=True)
    )

    def cell(sway: float, range_m: float) -> str:
        return " / ".join(str(counts[sway, range_m, each]) for each in VERDICTS)

    print(f"\nOf {len(seeds)} simulated nights in each cell: {' / '.join(VERDICTS)}.\n")
    rows = [[f"{sway:g}", *(cell(sway, range_m) for range_m in options.ranges_m)] for sway in options.sways_mrad]
    print_table(["sway, mrad RMS", *(f"{range_m:g} m" for range_m in options.ranges_m)], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cases", type=int, help=f"seeds: {SWEEP_CASES}, or {SEEDS_PER_CELL} for the working range")
    parser.add_argument("--family", choices=FAMILIES, default="troubles", help="what varies from night to night")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep and reuse captures; empty it if the rig changes")
    parser.add_argument("--spfs", type=int, default=48)
    parser.add_argument("--verbose", action="store_true", help="a line for each case")
    parser.add_argument("--working-range", action="store_true", help="table sway against range")
    parser.add_argument("--sways-mrad", type=float, nargs="+", default=SWAYS_MRAD, help="the working range's rows")
    parser.add_argument("--ranges-m", type=float, nargs="+", default=RANGES_M, help="the working range's columns")
    options = parser.parse_args()
    count = options.cases or (SEEDS_PER_CELL if options.working_range else SWEEP_CASES)
    print(
        f"Simulated on the virtual rig, seeds {options.first} to {options.first + count - 1}. {machine()}", flush=True
    )
    (working_range if options.working_range else sweep)(range(options.first, options.first + count), options)


if __name__ == "__main__":
    main()
