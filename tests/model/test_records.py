from collections import Counter

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mixehrs_cy.errors import UserError
from mixehrs_cy.model import records as module
from mixehrs_cy.model.records import Records, Unseen, Vocabulary
from mixehrs_cy.schema import TOKENS

names = st.sampled_from(["a", "b", "007", "7", "é", "a name longer than twelve bytes"])
rows = st.lists(st.tuples(names, names, names, st.integers(0, 5)), max_size=30)


def table(rows):
    return pl.DataFrame(rows, schema=TOKENS, orient="row")


def contents(records):
    entries, vocabulary = records.counts.tocoo(), records.vocabulary
    return {
        (records.patient_ids[int(j)], vocabulary.specialties[t], vocabulary.codes[w]): count
        for j, (t, w), count in zip(
            entries.row, records.pairs[entries.col], entries.data, strict=True
        )
    }


@given(rows, st.integers(1, 9))
def test_any_batching_counts_as_plain_python_does(rows, size):
    expected = Counter()
    for *key, count in rows:
        expected[tuple(key)] += count
    records = Records.from_batches(table(rows).iter_slices(size))
    assert contents(records) == +expected
    assert list(records.patient_ids) == list(dict.fromkeys(row[0] for row in rows))
    assert records.pairs.tolist() == sorted(records.pairs.tolist())
    assert records.vocabulary.codes == tuple(sorted({key[2] for key in +expected}))


def test_sums_are_the_same_in_slices(small, monkeypatch):
    monkeypatch.setattr(module, "SLICE_ROWS", 70)
    assert (small.records.lengths() == small.records.counts.sum(axis=1)).all()
    assert (small.records.pair_tokens() == small.records.counts.sum(axis=0)).all()


def test_listed_patients_fix_the_rows_and_the_vocabulary():
    tokens = table([("a", "s", "x", 1), ("b", "t", "y", 2)])
    records = Records.from_tokens(tokens, ["c", "b"])
    assert records.lengths().tolist() == [0, 2]
    assert records.vocabulary == Vocabulary(("t",), ("y",))


def test_what_a_vocabulary_lacks_is_counted():
    tokens = table([("a", "s", "x", 1), ("a", "s", "new", 2), ("a", "other", "x", 4)])
    records = Records.from_tokens(tokens, vocabulary=Vocabulary(("s",), ("w", "x")))
    assert contents(records) == {("a", "s", "x"): 1}
    assert records.unseen == Unseen(tokens=6, codes=1, specialties=1)


@pytest.mark.parametrize(
    "columns",
    [
        {"patient_id": ["1"], "specialty": ["2"], "code": ["3"], "count": [4]},
        {"NAM": [1], "dx": [3], "specpro": [2], "freq": [4]},
        {"id": [1.0], "word": [3.0], "data_type": [2], "frequency": [4.0]},
    ],
)
@pytest.mark.parametrize("frame", [pl.DataFrame, pl.LazyFrame, pd.DataFrame])
def test_each_header_in_each_kind_of_frame(columns, frame):
    assert contents(Records.from_tokens(frame(columns))) == {("1", "2", "3"): 4}


@pytest.mark.parametrize("count", [-1, 1.5, float("nan"), float("inf"), 10**7 + 1, None])
def test_a_bad_count_is_refused(count):
    tokens = {"patient_id": ["a"], "specialty": ["s"], "code": ["x"], "count": [count]}
    with pytest.raises(UserError, match="count"):
        Records.from_tokens(pl.DataFrame(tokens))
    with pytest.raises(UserError, match="count"):
        Records.from_matrix(np.array([[count]], dtype=float))


def test_repeated_rows_cannot_overflow():
    with pytest.raises(UserError, match="more than 10,000,000 times"):
        Records.from_tokens(table([("a", "s", "x", 2**23)] * 512))


def test_matrix_columns_of_one_name_are_summed():
    records = Records.from_matrix([[1, 2, 4]], [("s", "x"), ("r", "x"), ("s", "x")])
    assert contents(records) == {("0", "r", "x"): 2, ("0", "s", "x"): 5}
    assert contents(records.flattened()) == {("0", "all", "x"): 7}
    assert records.by_code(distinct=True).toarray().tolist() == [[2]]
