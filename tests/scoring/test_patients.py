import numpy as np
import polars as pl
import pytest
from matplotlib.image import imread
from scipy.special import expit, logit, ndtr

from mixehrs_cy.config.model import FitSettings
from mixehrs_cy.jobs.scoring import score_members
from mixehrs_cy.model.fitting import fit_model
from mixehrs_cy.model.records import Records
from mixehrs_cy.model.storage import load_model
from mixehrs_cy.scoring import drivers, patients
from mixehrs_cy.scoring.figure import draw_top_patients
from mixehrs_cy.scoring.legend import Legend

LINKS = {"mixehr_s": ndtr, "mixehr_s_plus": expit}


@pytest.fixture(scope="module", params=LINKS)
def written(request, trained, tmp_path_factory):
    """The results for a cohort in which every tenth member has lost their label."""
    folder = tmp_path_factory.mktemp("patients")
    label = pl.when(pl.int_range(pl.len()) % 10 > 0).then("label")
    trained.read("members").with_columns(label=label).write_parquet(folder / "members")
    inputs = trained.inputs(request.param) | {"members": folder / "members"}
    score_members(folder=folder, **inputs, **trained.files("split"))
    return folder, load_model(inputs["model"]), pl.read_parquet(folder / "scores.parquet")


def test_every_member_has_a_probability_a_mixture_and_a_part(written, trained):
    folder, _, scores = written
    assert scores["patient_id"].equals(trained.read("members")["patient_id"])
    assert scores["probability"].is_between(0, 1, closed="none").all()
    np.testing.assert_allclose(scores.select(patients.MIXTURE).sum_horizontal(), 1)
    assert set(scores["part"]) == {"train", "validation", "test", "unsampled"}
    assert set(scores.filter(part="unsampled")["label"]) <= {0, None}
    assert pl.read_csv(folder / "scores.csv").shape == scores.shape


def test_the_audit_list_ranks_the_unlabelled(written):
    folder, _, scores = written
    audit = pl.read_csv(folder / "audit.csv")
    assert set(audit["patient_id"]) == set(scores.filter(pl.col("label").is_null())["patient_id"])
    assert audit["probability"].is_sorted(descending=True)
    assert audit["rank"].to_list() == list(range(1, len(audit) + 1))


def test_the_drivers_add_up_to_the_probability(written):
    folder, model, scores = written
    listed = pl.read_parquet(folder / "drivers.parquet")
    total = listed.group_by("patient_id", maintain_order=True).agg(pl.sum("part"))["part"]
    probability = expit(logit(LINKS[model.method](total.to_numpy())) + model.logit_shift)
    assert model.logit_shift < 0
    np.testing.assert_allclose(probability, scores["probability"], atol=1e-9)
    assert listed.filter(kind="rest")["part"].abs().mean() < total.std() / 2


def test_a_listed_code_is_the_patients_own_and_the_largest_is_said_first(written, trained):
    folder, _, scores = written
    codes = pl.read_parquet(folder / "drivers.parquet").filter(kind="code").rename({"name": "code"})
    assert codes.join(trained.read("tokens"), on=["patient_id", "code"], how="anti").is_empty()
    first = codes.unique("patient_id", keep="first").join(scores, on="patient_id")
    for row in first.drop_nulls("main_codes").iter_rows(named=True):
        size = row["part"] + row["through_topics"]
        assert row["main_codes"].startswith(f"{row['code']} {row['description']} ({size:+.2f})")


def test_top_patients_are_those_with_the_largest_shares(written):
    folder, _, scores = written
    top = pl.read_csv(folder / "top_patients.csv").filter(topic="topic_2")
    shares = scores.filter(pl.col("tokens") > 0)["topic_2"].sort(descending=True)
    np.testing.assert_allclose(top["share"], shares[: patients.PATIENTS_A_TOPIC])
    pixels = (imread(folder / "top_patients.png")[..., :3] * 255).round()
    assert (pixels == (0xD5, 0x5E, 0x00)).all(axis=2).sum() > 2000


@pytest.fixture(scope="module", params=LINKS)
def two_themes(request):
    """Cases have heart failure and its drug, and controls a sprain. The last has no token."""
    labels = np.arange(61) % 2
    counts = np.column_stack([labels * 3, labels, (1 - labels) * 4])
    counts[-1] = 0
    records = Records.from_matrix(counts, [("gp", "4280"), ("drug", "4019"), ("gp", "84500")])
    settings = FitSettings(max_sweeps=30, split_merge=False)
    model = fit_model(records, labels, method=request.param, topics=2, settings=settings)
    return model, records, model.score(records)


def test_a_topics_part_goes_to_its_own_codes(two_themes):
    model, records, scores = two_themes
    mixed = Records.from_matrix([[2, 2]], [("gp", "4280"), ("gp", "84500")])
    mixed = mixed.in_vocabulary(records.vocabulary)
    parts = np.where(scores.mixture[1] > 0.5, 1.0, -3.0)[None]
    shared = drivers.through_topics(model.topics, mixed, model.score(mixed).mixture, parts)
    assert shared.sum() == pytest.approx(-2)
    np.testing.assert_allclose(shared.toarray(), [[0, 1, -3]], atol=0.05)


def test_drivers_do_not_depend_on_the_blocks_and_name_no_topic_without_tokens(
    two_themes, monkeypatch
):
    model, records, scores = two_themes
    whole = drivers.drivers(Legend(model), records, scores.mixture)
    monkeypatch.setattr(drivers, "CELLS_AT_ONCE", 40)
    assert drivers.drivers(Legend(model), records, scores.mixture).equals(whole)
    words = drivers.in_words(whole)
    assert words.row(-1)[1:3] == (None, None)
    assert "4280 Congestive heart failure, unspecified (+" in words["main_codes"][1]


def test_drugs_and_opaque_codes_are_not_read_as_diagnoses(two_themes):
    model = two_themes[0]
    assert Legend(model).code_in_words(0) == "4019 Drug"
    assert Legend(model).table()["top_codes"][-1].startswith("84500 Sprain")
    assert Legend(model, opaque=True).codes["description"].is_null().all()


def test_the_figure_survives_one_unlabelled_patient_one_topic_and_odd_names(tmp_path):
    columns = [("gp", r"$\frac{$ 糖尿病"), ("gp", "x\n" * 200)]
    records = Records.from_matrix([[1, 0], [1, 1]], columns)
    model = fit_model(records, [0, 1], method="mixehr_s_plus", topics=1)
    legend, one = Legend(model, opaque=True), records[:1]
    scores = model.score(one)
    members = one.patient_ids.to_frame().with_columns(label=pl.lit(None, pl.Int8))
    top = patients.top_patients(legend, patients.score_table(members, one, scores, members[:, :1]))
    draw_top_patients(legend, one, scores.mixture, top, tmp_path / "figure.png")
    assert top["patient_id"].to_list() == ["0"]
    assert imread(tmp_path / "figure.png").shape[0] < 1000
