"""Time to reach a peer's best held-out perplexity, on the same flattened codes under one scorer.

A fifth of the patients is held out before the rest are tiled. Our time is that of a whole
`fit_model`, with the search for first topics; a peer's is that of its sweeps alone.

The scorer completes records from half of their tokens, and again from half of their distinct rows.
The target is held to the first: by the second, every program gets worse as it trains.
"""

import argparse
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from peers import TOPICS, Doubles, Peer, SklearnLDA, TomotopySLDA, referral, tiled

from mixehrs_cy.config.model import FitSettings
from mixehrs_cy.model.fitting import fit_model
from mixehrs_cy.model.records import Records, Vocabulary
from mixehrs_cy.model.topics import completion_perplexity, halves

SCORER_ALPHA = 0.1
OUR_SWEEPS = (1, 10, 40, 160)


class Point(NamedTuple):
    by_tokens: float
    by_rows: float
    seconds: float
    sweeps: int

    def __str__(self) -> str:
        return (
            f"{self.by_tokens:.1f} by tokens, {self.by_rows:.1f} by rows, "
            f"after {self.sweeps} sweeps and {self.seconds:.2f} s"
        )


class Scorer:
    """Document completion from p(code | topic) alone, by an EM that no program trains by."""

    def __init__(self, test: Records, vocabulary: Vocabulary) -> None:
        seen = np.random.default_rng(0).binomial(test.counts.data, 0.5)
        by_tokens = test.with_counts(seen), test.with_counts(test.counts.data - seen)
        self.splits = [
            [half.flattened().in_vocabulary(vocabulary) for half in split]
            for split in (by_tokens, halves(test))
        ]

    def __call__(self, topics: Doubles) -> tuple[float, float]:
        by_tokens, by_rows = (self._complete(topics, *split) for split in self.splits)
        return by_tokens, by_rows

    @staticmethod
    def _complete(topics: Doubles, seen: Records, held_out: Records) -> float:
        counts = seen.counts.toarray()
        mixtures = np.full((len(seen), TOPICS), 1 / TOPICS)
        for _ in range(20):
            mixtures = mixtures * ((counts / (mixtures @ topics)) @ topics.T) + SCORER_ALPHA
            mixtures /= mixtures.sum(axis=1, keepdims=True)
        return completion_perplexity(held_out, mixtures, topics.T)


def peer_curve(peer: Peer, score: Scorer, step: int, sweeps: int) -> list[Point]:
    curve, seconds = [], 0.0
    for done in range(step, sweeps + 1, step):
        started = time.perf_counter()
        peer.sweep(step)
        seconds += time.perf_counter() - started
        curve.append(Point(*score(peer.topics()), seconds, done))
    return curve


def our_point(records: Records, labels: Doubles, score: Scorer, threads: int, sweeps: int) -> Point:
    started = time.perf_counter()
    settings = FitSettings(max_sweeps=sweeps)
    model = fit_model(records, labels, topics=TOPICS, settings=settings, threads=threads)
    seconds = time.perf_counter() - started
    return Point(*score(model.topics.eta(0)), seconds, sweeps)


def times_sooner(curve: list[Point], ours: list[Point], measure: str) -> float:
    """0 if we never reach the peer's best."""
    best = min(curve, key=lambda point: getattr(point, measure))
    reached = [point for point in ours if getattr(point, measure) <= getattr(best, measure)]
    ratio = best.seconds / reached[0].seconds if reached else 0
    print(
        f"  best {measure}: {best}:", f"we are {ratio:.1f} times sooner" if ratio else "unmatched"
    )
    return ratio


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds tasks/referral")
    parser.add_argument("--tiles", type=int, default=10)
    parser.add_argument("--threads", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--tomotopy-sweeps", type=int, default=200)
    parser.add_argument("--sklearn-sweeps", type=int, default=10)
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", message=".*training result may differ")
    records, labels = referral(arguments.data)
    held = np.random.default_rng(0).random(len(records)) < 0.2
    train = records[~held].flattened().trimmed()
    score = Scorer(records[held], train.vocabulary)
    data = tiled(train, labels[~held], arguments.tiles)

    ratios = []
    plans = (TomotopySLDA, 10, arguments.tomotopy_sweeps), (SklearnLDA, 1, arguments.sklearn_sweeps)
    for threads in arguments.threads:
        ours = [our_point(*data, score, threads, sweeps) for sweeps in OUR_SWEEPS]
        print(f"mixehrs, {threads} threads", *ours, sep="\n  ")
        for kind, step, sweeps in plans:
            curve = peer_curve(kind(*data, threads), score, step, sweeps)
            print(f"{kind.name}, {threads} threads\n  last: {curve[-1]}", flush=True)
            ratios.append(times_sooner(curve, ours, "by_tokens"))
            times_sooner(curve, ours, "by_rows")
    print(f"Least lead by tokens: {min(ratios):.1f} (target 10).")
    return 0 if min(ratios) >= 10 else 1


if __name__ == "__main__":
    raise SystemExit(main())
