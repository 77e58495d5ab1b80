"""Seconds per sweep beside tomotopy's sLDA and scikit-learn's LDA, on 1 and 2 threads.

Our sweep includes the head, the three priors and its share of the ELBO. The programs take turns,
and each figure is the median of the rounds.
"""

import argparse
import time
import warnings
from collections import defaultdict
from pathlib import Path
from statistics import median

from peers import TOPICS, Doubles, Peer, SklearnLDA, TomotopySLDA, referral, tiled

from mixehrs_cy.config.model import FitSettings
from mixehrs_cy.model.fitting import fit_model
from mixehrs_cy.model.records import Records

OURS = "mixehrs"
THREADS = (1, 2)
# The head has no say before sweep 10. Both are multiples of the ELBO's period.
FIRST, LAST = 10, 60


def our_seconds(records: Records, labels: Doubles, threads: int) -> float:
    ends = {}
    fit_model(
        records,
        labels,
        topics=TOPICS,
        settings=FitSettings(max_sweeps=LAST, tol=0),
        threads=threads,
        progress=lambda sweep, *_: ends.update({sweep: time.perf_counter()}),
    )
    return (ends[LAST] - ends[FIRST]) / (LAST - FIRST)


def peer_seconds(peer: Peer, sweeps: int) -> float:
    started = time.perf_counter()
    peer.sweep(sweeps)
    return (time.perf_counter() - started) / sweeps


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds tasks/referral")
    parser.add_argument("--tiles", type=int, default=10)
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", message=".*training result may differ")
    data = tiled(*referral(arguments.data), arguments.tiles)
    print(f"{data[0].counts.nnz:,} rows, {data[0].lengths().sum():,} tokens, K = {TOPICS}")

    seconds = defaultdict(list)
    samplers = {threads: TomotopySLDA(*data, threads) for threads in THREADS}
    for threads, sampler in samplers.items():
        sampler.sweep(FIRST)
        lda = SklearnLDA(*data, threads)
        lda.sweep(1)
        seconds[lda.name, threads].append(peer_seconds(lda, 1))
    for _ in range(arguments.rounds):
        for threads, sampler in samplers.items():
            seconds[sampler.name, threads].append(peer_seconds(sampler, 10))
            seconds[OURS, threads].append(our_seconds(*data, threads))

    typical = {key: median(values) for key, values in seconds.items()}
    for (name, threads), value in sorted(typical.items()):
        ratio = value / typical[OURS, threads]
        print(f"{name:18} {threads} threads {value:8.4f} s a sweep {ratio:7.1f} times ours")
    lead = min(typical[TomotopySLDA.name, n] / typical[OURS, n] for n in THREADS)
    scaling = typical[OURS, 1] / typical[OURS, 2]
    print(
        f"Least lead over tomotopy: {lead:.1f} (target 5). 2 threads: {scaling:.2f} (target 1.7)."
    )
    return 0 if lead >= 5 and scaling >= 1.7 else 1


if __name__ == "__main__":
    raise SystemExit(main())
