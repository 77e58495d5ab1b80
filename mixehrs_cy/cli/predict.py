"""`mixehrs predict`: score the patients of a token file with a saved model."""

import logging
from argparse import ArgumentParser, Namespace
from pathlib import Path

from mixehrs_cy.cli import token_files
from mixehrs_cy.files import atomic, write_csv

log = logging.getLogger(__name__)


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("model", type=Path, metavar="MODEL", help="a model file")
    token_files.add_arguments(parser, out="the scores to write, as CSV or, so named, .parquet")


def run(arguments: Namespace) -> None:
    token_files.prepare(arguments)

    from mixehrs_cy.model.storage import load_model  # Late, so that --help answers at once.

    model = load_model(arguments.model)
    records = token_files.read_records(arguments).in_vocabulary(model.topics.vocabulary)
    table = model.score(records, arguments.threads).table(records.patient_ids)
    with atomic(arguments.out) as partial:
        if arguments.out.suffix.lower() == ".parquet":
            table.write_parquet(partial)
        else:
            write_csv(table, partial)
    if records.unseen.tokens:
        log.warning("%s", records.unseen)
    if empty := int((records.lengths() == 0).sum()):
        log.warning(f"{empty:,} patients have no token that the model knows to score them by.")
    if model.head is None:
        log.warning("The model was fitted without labels, so `probability` is blank.")
    log.info("Wrote the scores of %s patients to %s.", f"{len(table):,}", arguments.out)
