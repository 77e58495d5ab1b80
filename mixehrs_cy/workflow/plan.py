"""What a study asks the workflow to build, checked against the disk before any job."""

from pathlib import Path

from mixehrs_cy.config.source import TABLE_NAMES
from mixehrs_cy.config.study import Study
from mixehrs_cy.errors import UserError
from mixehrs_cy.sources.plan import TablePlan, corpus_files, plan_demo_table, plan_table


class Plan:
    def __init__(self, study: Study) -> None:
        self.study = study
        source, cohorts = study.source, study.resolved_cohorts
        self.corpus = list(corpus_files(source)) if source.format == "corpus" else []
        self.tables = {} if self.corpus else {name: self._table(name) for name in TABLE_NAMES}
        self.defined = [name for name, cohort in cohorts.items() if cohort.rules]
        self.trained = [name for name in cohorts if name not in study.scoring]
        self._check_tables()

    def raw_files(self, table: str) -> list[Path]:
        """The user's files behind a table. The demo's are results, which Snakemake follows."""
        return [] if self.study.source.format == "demo" else self.tables[table].paths()

    def _table(self, name: str) -> TablePlan:
        if self.study.source.format == "demo":
            return plan_demo_table(self.study.results / "raw", name)
        return plan_table(self.study.source, name)

    def _check_tables(self) -> None:
        for name, cohort in self.study.resolved_cohorts.items():
            for group in cohort.tables_needed(scored=name in self.study.scoring):
                if not any(self.tables[table].paths() for table in group):
                    raise UserError(
                        f"cohorts.{name} needs the table {' or '.join(group)}, but "
                        f"{self.study.source.path} has no file for it. Add {group[0]}.csv there, "
                        f"or name its files under source.{group[0]}."
                    )
