import polars as pl
import pytest

from mixehrs_cy.jobs.models import fit, tally_tokens
from mixehrs_cy.model.record_file import load_records, save_records
from mixehrs_cy.model.records import Records
from mixehrs_cy.schema import DEMOGRAPHICS
from tests.methods.planted import planted


def test_the_asked_patients_come_back_in_their_order_with_their_names_and_systems(tmp_path):
    tokens = pl.DataFrame(
        {
            "patient_id": ["007", "7", "é"],
            "specialty": ["médecine", "médecine", "gp"],
            "code": ["E8770", "E8770", "250"],
            "count": [1, 2, 3],
            "system": ["icd9", "icd10", "icd9"],
        }
    )
    records = Records.from_tokens(tokens, ["007", "7", "é", "no tokens"])
    save_records(records, tmp_path / "matrix")
    loaded = load_records(tmp_path / "matrix", pl.Series(["é", "no tokens", "7"]))
    assert loaded.patient_ids.to_list() == ["é", "no tokens", "7"]
    assert loaded.vocabulary == records.vocabulary
    assert loaded.vocabulary.codes == ("250", "ICD10:E8770", "ICD9:E8770")
    assert loaded.by_code().toarray().tolist() == [[3, 0, 0], [0, 0, 0], [0, 2, 0]]


@pytest.mark.parametrize("method", ["ridge", "mixehr_s_plus"])
def test_a_fit_from_the_matrix_equals_one_from_the_tokens(tmp_path, method):
    """The matrix also holds a member outside the split, and a code that only they have."""
    cohort = planted().with_tokens(("left out", "Urology", "5990", 4))
    files = {name: tmp_path / name for name in ("tokens", "split", "demographics")}
    cohort.tokens.write_parquet(files["tokens"])
    cohort.split.write_parquet(files["split"])
    pl.DataFrame(schema=DEMOGRAPHICS).write_parquet(files["demographics"])
    members = pl.DataFrame({"patient_id": ["left out", *cohort.split["patient_id"].reverse()]})
    members.write_parquet(tmp_path / "members")
    tally_tokens(tokens=files["tokens"], members=tmp_path / "members", matrix=tmp_path / "matrix")

    def scores(name, **inputs):
        (folder := tmp_path / name).mkdir()
        fit(method=method, settings={}, topics=4, seed=0, repeat=1, folder=folder, **files | inputs)
        return pl.read_parquet(folder / "scores.parquet")

    from_matrix = scores("a", matrix=tmp_path / "matrix", tokens=tmp_path / "never read")
    assert len(from_matrix) == 460
    assert from_matrix.equals(scores("b"))
