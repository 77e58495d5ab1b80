"""The account of rows, the rows set aside, and whether tables link."""

import hashlib

import polars as pl
import pytest

from mixehrs_cy.config.source import TABLE_NAMES, SourceSettings
from mixehrs_cy.errors import UserError
from mixehrs_cy.files import read_json
from mixehrs_cy.jobs.demo import write_demo
from mixehrs_cy.jobs.tables import build_table
from mixehrs_cy.schema import TABLES
from mixehrs_cy.simulate.demo import demo_tables
from mixehrs_cy.sources.linkage import linkage_warnings
from mixehrs_cy.sources.plan import plan_table

HEADER = "patient_id,date,code,specialty\n"
ROW = "1,2010-01-31,4019,gp\n"


def build(folder, table, **source):
    out = folder / "out"
    out.mkdir(exist_ok=True)
    paths = {"table": out / "t.parquet", "quality": out / "q.json", "set_aside": out / "s.parquet"}
    build_table(plan=plan_table(SourceSettings(path=folder, **source), table), **paths)
    assert set(out.iterdir()) == set(paths.values())
    rows, set_aside = pl.read_parquet(paths["table"]), pl.read_parquet(paths["set_aside"])
    return rows, read_json(paths["quality"]), set_aside


def test_the_demo_reads_back_as_it_was_made(tmp_path):
    write_demo(people=60, seed=1, tables={name: tmp_path / f"{name}.csv" for name in TABLE_NAMES})
    for name, made in demo_tables(60, 1).items():
        rows, quality, _ = build(tmp_path, name)
        assert rows.schema == TABLES[name]
        assert rows.select(made.columns).rows() == made.rows()
        assert quality["warnings"] == []


def test_each_row_is_accounted_for_and_faulty_ones_are_kept(tmp_path, caplog):
    faulty = "S3CRET,31.1.10,4019,gp\n,2010-01-31,4019,gp\n3,2010-01-31,OTHER,gp\n"
    text = "title\n" + HEADER + ROW * 97 + faulty + "4,2010-01-31,,gp\n"
    (tmp_path / "claims.csv").write_text(text)
    rows, quality, set_aside = build(tmp_path, "claims")
    assert (quality["rows_read"], quality["rows_kept"], rows.height) == (101, 97, 97)
    assert quality["filtered"] == {"no diagnosis": 1}
    assert quality["set_aside"] == dict.fromkeys(set_aside["reason"], 1)
    assert set_aside.sort("line").select("file", "line", "reason", "date").rows() == [
        ("claims.csv", 100, "unreadable date", "31.1.10"),
        ("claims.csv", 101, "missing patient_id", "2010-01-31"),
        ("claims.csv", 102, "unreadable code", "2010-01-31"),
    ]
    assert quality["files"][0]["sha256"] == hashlib.sha256(text.encode()).hexdigest()
    assert "first at line 100" in caplog.text
    assert "S3CRET" not in caplog.text + str(quality)


def test_an_absent_table_is_empty(tmp_path):
    rows, quality, set_aside = build(tmp_path, "drugs")
    assert (rows.schema, rows.height, set_aside.height) == (TABLES["drugs"], 0, 0)
    assert not quality["present"]


def test_the_run_stops_just_past_the_threshold(tmp_path):
    bad = "1,never,4019,gp\n"
    (tmp_path / "claims.csv").write_text(HEADER + ROW * 95 + bad * 5)
    assert build(tmp_path, "claims")[1]["set_aside"] == {"unreadable date": 5}
    (tmp_path / "claims.csv").write_text(HEADER + ROW * 94 + bad * 6)
    with pytest.raises(UserError, match=r"claims\.csv: 6\.0% .* line 96.*max_set_aside"):
        build(tmp_path, "claims")
    assert build(tmp_path, "claims", max_set_aside=0.1)[0].height == 94


def test_one_bad_year_is_not_hidden_by_the_others(read):
    files = {"claims.1.csv": HEADER + ROW * 500, "claims.2.csv": HEADER + "1,18293,4019,gp\n"}
    with pytest.raises(UserError, match=r"claims\.2\.csv: 100\.0%"):
        read("claims", files)


def test_a_copy_of_a_file_would_count_twice(tmp_path):
    for name in ("claims.csv", "claims.copy.csv"):
        (tmp_path / name).write_text(HEADER + ROW * 500)
    with pytest.raises(UserError, match="is a copy of"):
        build(tmp_path, "claims")


@pytest.mark.parametrize(
    ("table", "text", "cause"),
    [
        ("coverage", "plan,start,end\n1,drug,2010-02-01,2010-01-31", "end before its start"),
        ("coverage", "plan,start,end\n1,drug,2010-02-01,soon", "unreadable end"),
        ("coverage", "plan,start,end\n1,dental,2010-02-01,", "unreadable plan"),
        ("discharges", "admitted,discharged,code\n1,20100201,20100131,250", "before admission"),
        ("patients", "birth_date,death_date\n1,2010-02-01,2010-01-31", "death before birth"),
        ("audit", "label\n1,2", "unreadable label"),
    ],
)
def test_an_impossible_row_is_named_with_its_cause(read, table, text, cause):
    with pytest.raises(UserError, match=rf"{table}\.csv.*{cause}: 1, first at line 2"):
        read(table, "patient_id," + text)


def test_two_labels_for_one_patient(read):
    assert read("audit", "patient_id,label\n1,yes\n1,1\n2,0.0\n3,\n")["label"] == [1, 0]
    with pytest.raises(UserError, match="line 3: this patient has another label at line 2"):
        read("audit", "patient_id,label\n1,1\n1,0\n")


def test_a_patient_on_several_rows(read):
    result = read("patients", "patient_id,sex,death_date\n1,,\n1,f,2011-01-01\n1,F,2010-01-01\n")
    assert (result["sex"], result["death_date"]) == (["F"], ["2010-01-01"])
    assert result.warns("1 patients have rows that disagree")
    assert result.warns("No file has a birth_date column")


def test_a_numbered_sex_is_not_guessed(read):
    result = read("patients", "patient_id,sex\n1,1\n")
    assert result["sex"] == [None]
    assert result.warns("recode")


@pytest.mark.parametrize(
    ("claims", "warning"),
    [
        (["00123", "00124"], "2 of 2 ids in claims link to patients only if"),
        (["123.0", "124"], "1 of 2 ids in claims link to patients only if"),
        (["7", "8", "123"], "barely link: 1 of 3"),
        (["123", "123"], None),
    ],
)
def test_linkage(claims, warning):
    ids = {"patients": ["123", "124", "125"], "claims": claims}
    found = linkage_warnings({name: pl.LazyFrame({"patient_id": x}) for name, x in ids.items()})
    assert [warning in text for text in found] == [True] * bool(warning)


def test_one_id_in_two_spellings_within_a_table():
    (warning,) = linkage_warnings({"claims": pl.LazyFrame({"patient_id": ["007", "7", "70"]})})
    assert warning.startswith("1 ids in claims differ")
