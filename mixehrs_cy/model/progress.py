"""Showing how far a fit has come: a bar on a terminal, plain lines in a log."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

log = logging.getLogger(__name__)

SECONDS_BETWEEN_LINES = 5.0

Progress = Callable[[int, int, float | None], None]
"""Told after each sweep its number, the cap on sweeps, and the ELBO if that was measured."""


def logged_progress() -> Progress:
    due = 0.0

    def tell(sweep: int, cap: int, elbo: float | None) -> None:
        nonlocal due
        if elbo is not None and time.monotonic() >= due:
            log.info(f"Sweep {sweep} of at most {cap}: ELBO {elbo:,.1f}")
            due = time.monotonic() + SECONDS_BETWEEN_LINES

    return tell


@contextmanager
def shown_progress() -> Iterator[Progress]:
    if not sys.stderr.isatty():
        yield logged_progress()
        return
    from tqdm import tqdm
    from tqdm.contrib.logging import logging_redirect_tqdm

    with logging_redirect_tqdm(), tqdm(desc="Finding first topics", unit=" sweeps") as bar:

        def tell(sweep: int, cap: int, elbo: float | None) -> None:
            if bar.total is None:
                bar.set_description("Fitting", refresh=False)
                bar.reset(cap)
            if elbo is not None:
                bar.set_postfix_str(f"ELBO {elbo:,.1f}", refresh=False)
            bar.update(sweep - bar.n)

        yield tell
