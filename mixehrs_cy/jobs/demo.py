"""Writing the demo's raw tables."""

import logging
from contextlib import ExitStack
from pathlib import Path

from mixehrs_cy.simulate.demo import demo_blocks

log = logging.getLogger(__name__)


def write_demo(*, people: int, seed: int, tables: dict[str, Path]) -> None:
    """Write each table named in `tables` to its path, as CSV."""
    rows = dict.fromkeys(tables, 0)
    with ExitStack() as stack:
        files = {name: stack.enter_context(path.open("wb")) for name, path in tables.items()}
        for number, block in enumerate(demo_blocks(people, seed)):
            for name, file in files.items():
                block[name].write_csv(file, include_header=number == 0)
                rows[name] += block[name].height
    for name, count in rows.items():
        log.info("%s: %s synthetic rows", name, f"{count:,}")
