"""Jobs that turn raw files into the six tables."""

from pathlib import Path

from mixehrs_cy.sources.plan import TablePlan


def build_table(*, plan: TablePlan, table: Path, quality: Path, set_aside: Path) -> None:
    raise NotImplementedError


def check_linkage(*, tables: dict[str, Path], linkage: Path) -> None:
    raise NotImplementedError
