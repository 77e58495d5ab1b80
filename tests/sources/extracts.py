"""Members of the built-in cohorts from a source, for tests that go from files to cohorts."""

import polars as pl

from mixehrs_cy.cohorts.engine import assess
from mixehrs_cy.cohorts.extract import Extract
from mixehrs_cy.config.source import TABLE_NAMES
from mixehrs_cy.schema import TABLES
from mixehrs_cy.sources.plan import plan_table
from mixehrs_cy.sources.tables import TableReader


def tables_of(source):
    return {
        name: pl.concat(
            [pl.DataFrame(schema=TABLES[name]), *TableReader(plan_table(source, name)).batches()]
        )
        for name in TABLE_NAMES
    }


def members_of(study, tables):
    """For each cohort, {patient: (index date as text, label)}."""
    extract = Extract({name: rows.lazy() for name, rows in tables.items()})
    return {
        name: {
            patient: (day.isoformat(), label)
            for patient, day, label in assess(cohort.rules, extract).members().rows()
        }
        for name, cohort in study.resolved_cohorts.items()
    }
