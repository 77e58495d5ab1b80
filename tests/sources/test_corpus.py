import polars as pl
import pytest

from mixehrs_cy.config.source import SourceSettings
from mixehrs_cy.errors import UserError
from mixehrs_cy.schema import DEMOGRAPHICS, TOKENS
from mixehrs_cy.sources.corpus import (
    corpus_files,
    read_demographics,
    read_labels,
    read_tokens,
    token_batches,
)

HEADER = "patient_id,specialty,code,count\n"


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "input.csv").write_text(text, encoding="utf-8")
        return tmp_path / "input.csv"

    return write


@pytest.mark.parametrize(
    "text",
    [
        HEADER + "02,gp,038.9,1\n01,gp,7,2\n01,gp,7,1e+01\n03,gp,7,0\n",
        "nam,dx,specpro,freq\n01,7,gp,12.0\n\n,,,\n02,038.9,gp,1\n",
        "\ufeffID;Word;Data_Type;Frequency\r\n01; 7 ;gp;12,0\r\n02;038.9;gp;1\r\n",
    ],
)
def test_tokens_under_each_header(file, text):
    tokens = read_tokens(file(text))
    assert tokens.schema == TOKENS
    assert tokens.rows() == [("01", "gp", "7", 12), ("02", "gp", "038.9", 1)]


def test_batches_hold_every_row_in_order(file, small_blocks):
    rows = [(str(n % 7), "gp", str(n), n % 3) for n in range(40)]
    path = file(pl.DataFrame(rows, TOKENS, orient="row").write_csv())
    batches = list(token_batches(path))
    assert len(batches) > 3
    assert pl.concat(batches).rows() == rows


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        *((f"1,gp,7,{x}", "the count") for x in ("-1", "1.5", "", "2.000", '"2,000"', "1e9")),
        ("1,gp,NA,1", "the code is missing"),
        (",gp,7,1", "the patient id is missing"),
        ("1.2E+15,gp,7,1", "the id was damaged"),
        ("1,gp,7", "ragged row"),
    ],
)
def test_a_bad_token_row_is_refused_with_its_line(file, row, cause):
    with pytest.raises(UserError, match=rf"input\.csv, line 3: {cause}"):
        read_tokens(file(f"{HEADER}1,gp,7,1\n{row}\n"))


def test_a_wrong_header_shows_the_right_ones(file):
    with pytest.raises(UserError, match="nam,specpro,dx,freq"):
        read_tokens(file("patient_id,code,count\n"))


def test_specialties_spelled_two_ways_are_noted(file, caplog):
    read_tokens(file(HEADER + "1,gp,7,1\n1,GP,7,1\n"))
    assert "1 specialties differ" in caplog.text


def test_labels(file):
    labels = read_labels(file("id,response\n4,-1\n1,TRUE\n2,0.0\n3,NA\n1,1\n"))
    assert labels.rows() == [("1", 1), ("2", 0), ("3", None), ("4", None)]


def test_demographics(file):
    people = read_demographics(file('Sex,patient_id,age\nfemale,2,"61,5"\n,1,\nM,3,0\n'))
    assert people.schema == DEMOGRAPHICS
    assert people.rows() == [("1", None, None), ("2", 61.5, "F"), ("3", 0, "M")]


@pytest.mark.parametrize(
    ("reader", "text", "cause"),
    [
        (read_labels, "patient_id,label\n1,2\n", "line 2: the label"),
        (read_labels, "patient_id,label\n1,1\n1,0\n", "line 3: .* another label"),
        (read_demographics, "patient_id,age,sex\n1,1950,F\n", "line 2: the age"),
        (read_demographics, "patient_id,age,sex\n1,50,2\n", "line 2: the sex"),
        (read_demographics, "patient_id,age,sex\n1,50,F\n1,51,F\n", "another age or sex"),
    ],
)
def test_bad_rows_about_patients(file, reader, text, cause):
    with pytest.raises(UserError, match=cause):
        reader(file(text))


def test_a_corpus_folder_needs_both_files(tmp_path):
    source = SourceSettings(format="corpus", path=tmp_path)
    (tmp_path / "data.txt").touch()
    with pytest.raises(UserError, match="needs one label file"):
        corpus_files(source)
    (tmp_path / "Label.csv").touch()
    assert [path.name for path in corpus_files(source)] == ["data.txt", "Label.csv"]
