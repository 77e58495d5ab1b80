"""Mappings in the study file, and the built-in formats on small files of their layouts."""

import pytest
from pydantic import ValidationError

from mixehrs_cy.config.source import SourceSettings
from mixehrs_cy.errors import UserError

COLUMNS = {"patient_id": "who", "date": "day", "code": "dx*"}
VISITS = "who,day,dx1,dx2,status,doctor\n"
PLAIN = {"files": "visits*.csv", "columns": COLUMNS, "values": {"specialty": "gp"}}
DOCTORS = {"files": "doctors.csv", "match": {"doctor": "id"}, "columns": {"specialty": "field"}}


def test_many_years_of_wide_files(read):
    files = {
        "VISITS_2010.CSV": VISITS + "1,2010-01-31,250,401,PAY,a\n1,2010-02-01,250,250,PAY,a\n",
        "visits_2011.csv": "dx3;day;who;dx1\n496;2011-01-31;2;\n;2011-01-31;3;\n",
    }
    result = read("claims", files, claims=PLAIN)
    assert result["code"] == ["250", "401", "250", "496"]
    assert result.quality["filtered"] == {"no diagnosis": 1}


def test_a_wildcard_leaves_the_columns_of_other_fields(read):
    files = {"visits.csv": "who,day,dx1,dx2,dx_version\n1,2010-01-31,250,401,9\n"}
    mapping = PLAIN | {"columns": COLUMNS | {"icd_version": "dx_version"}}
    assert read("claims", files, claims=mapping)["code"] == ["250", "401"]


def test_only_diagnoses_can_be_wide(read):
    text = "patient_id,date,atc1,atc2\n1,2010-01-31,C09,A10A\n"
    with pytest.raises(UserError, match=r"several columns \(atc1, atc2\)"):
        read("drugs", text, drugs={"columns": {"drug_code": "atc*"}})


def test_ids_through_a_crosswalk(read):
    files = {"audit.csv": "chart,label\nA,1\nB,0\n", "ids.csv": "chart,id\nB,007\nA,008\n"}
    lookup = {"files": "ids.csv", "match": {"chart": "chart"}, "columns": {"patient_id": "id"}}
    assert read("audit", files, audit={"lookups": lookup}).rows.rows() == [("008", 1), ("007", 0)]


def test_an_unreadable_code_does_not_take_its_neighbours_along(read):
    files = {"visits.csv": VISITS + "1,2010-01-31,OTHER,401,PAY,a\n"}
    result = read("claims", files, claims=PLAIN, max_set_aside=1)
    assert result["code"] == ["401"]
    assert result.warns("1 rows were kept without")


@pytest.mark.parametrize(
    ("filters", "kept"),
    [
        ({"keep": {"status": "PAY"}}, ["1", "2"]),
        ({"keep": {"status": ["pay", 7]}}, ["1", "2", "5"]),
        ({"keep": {"status": "PA*"}, "drop": {"who": 1}}, ["2", "3"]),
        ({"drop": {"status": ["PAY", None]}}, ["3", "5"]),
    ],
)
def test_row_filters(read, filters, kept):
    statuses = ["PAY", " pay", "PAID", "", "07"]
    rows = "".join(f"{n},2010-01-31,250,,{x},a\n" for n, x in enumerate(statuses, 1))
    result = read("claims", {"visits.csv": VISITS + rows}, claims=PLAIN | filters)
    assert result["patient_id"] == kept
    assert sum(result.quality["filtered"].values()) == 5 - len(kept)


def test_a_filter_that_keeps_nothing_stops_the_run(read):
    with pytest.raises(UserError, match=r"no row of claims is left.*filter on status"):
        files = {"visits.csv": VISITS + "1,2010-01-31,250,,PAID,a\n"}
        read("claims", files, claims=PLAIN | {"keep": {"status": "PAY"}})


def looked_up(read, doctors, **lookup):
    rows = "".join(f"1,2010-01-31,250,,PAY,{x}\n" for x in ("20", "1.0", "", "15", "99", "20"))
    mapping = {"files": "visits.csv", "columns": COLUMNS, "lookups": DOCTORS | lookup}
    return read("claims", {"visits.csv": VISITS + rows, "doctors.csv": doctors}, claims=mapping)


def test_specialty_through_a_provider_table(read):
    result = looked_up(read, "id,field\n20,lung\n1,heart\n3,skin\n20,lung\n")
    assert result["specialty"] == ["lung", "heart", "unknown", "unknown", "unknown", "lung"]
    assert result.warns("2 rows have a key that the look-up for specialty lacks")


def test_a_provider_with_two_specialties_needs_an_order(read):
    doctors = "id,field,since\n20,lung,10\n20,heart,9\n"
    with pytest.raises(UserError, match=r"doctors\.csv, line 3.*last_by"):
        looked_up(read, doctors)
    assert looked_up(read, doctors, last_by="since")["specialty"][0] == "lung"


def test_a_guessed_encoding_of_a_look_up_is_noted(read):
    result = looked_up(read, "id,field\n20,médecine\n".encode("cp1252"))
    assert result["specialty"][0] == "médecine"
    assert result.warns("Windows text")


def test_a_look_up_on_two_columns(read):
    doctors = "id,state,field\n20,PAY,lung\n20,NO,heart\n"
    result = looked_up(read, doctors, match={"doctor": "id", "status": "state"})
    assert result["specialty"][:2] == ["lung", "unknown"]


@pytest.mark.parametrize(
    ("files", "source", "message"),
    [
        ({"visit.csv": ""}, {"claims": PLAIN}, "no file in .* Did you mean 'visit.csv'"),
        ({"claims.csv": "", "claims.csv.gz": ""}, {}, "the same data twice"),
        ({}, {"path": "no such folder"}, "is not a folder"),
    ],
)
def test_files_that_cannot_be_chosen(read, files, source, message):
    with pytest.raises(UserError, match=message):
        read("claims", files, **source)


@pytest.mark.parametrize("name", ["discharge.csv", "discharges_2010.csv"])
def test_a_file_that_nearly_has_the_usual_name_is_noted(read, name):
    result = read("discharges", {name: "patient_id\n"})
    assert not result.quality["present"]
    assert result.warns("1 files are named much like discharges")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"claims": {"columns": {"patientid": "x"}}}, "Did you mean 'patient_id'"),
        ({"claims": {"columns": {"code": "x"}, "values": {"code": "1"}}}, "both columns and"),
        ({"claims": {"recode": {"patient_id": {"1": "2"}}}}, "use a look-up"),
        ({"encoding": "klingon"}, "not an encoding"),
        ({"date_format": "DD/MM/YYYY"}, "not a date format"),
        ({"icd_version": 9, "icd10_from": "2015-10-01"}, "not both"),
        ({"format": "corpus", "claims": []}, "takes no mapping"),
        ({"path": None}, "needs 'path'"),
    ],
)
def test_impossible_settings(settings, message):
    with pytest.raises(ValidationError, match=message):
        SourceSettings(**{"path": "raw", **settings})


RAMQ = {
    "smod_2010.csv": "SMOD_NO_INDIV_BEN_BANLS;SMOD_DAT_SERV;SMOD_COD_DIAGN_PRIMR;SMOD_COD_SPEC;"
    "SMOD_COD_STA_DECIS\n01;31JAN2010;2500;06;PAY\n02;31JAN2010;2500;06;REF\n",
    "shop.csv": "SHOP_NO_INDIV_BEN_BANLS,SHOP_DAT_ADMIS_SEJ_HOSP,SHOP_DAT_DEPAR_SEJ_HOSP,"
    "SHOP_COD_DIAGN_MDCAL_CLINQ\n01,2010-01-30,2010-02-02,E119\n",
    "smed.csv": "SMED_NO_INDIV_BEN_BANLS,SMED_DAT_SERV,SMED_COD_DIN,SMED_COD_CLA_AHF,"
    "SMED_COD_SCLA_AHF,SMED_COD_SSCLA_AHF\n01,2010-03-01,586714,68,20,8\n01,2010-03-02,1,8,12,\n",
    "fipa.csv": "NO,DEBUT,FIN\n01,2001-01-01,9999-12-31\n",
}


def as_text(result):
    return result.rows.write_csv(include_header=False).splitlines()


def test_ramq(read):
    columns = {"patient_id": "NO", "start": "DEBUT", "end": "FIN"}
    coverage = {"files": "fipa.csv", "columns": columns, "values": {"plan": "both"}}

    def table(name, **more):
        return as_text(read(name, RAMQ, format="ramq", coverage=coverage, **more))

    assert table("claims") == ["01,2010-01-31,2500,06,9"]
    assert table("discharges") == ["01,2010-01-30,2010-02-02,E119,hospital,10"]
    assert table("drugs") == ["01,2010-03-01,682008", "01,2010-03-02,0812"]
    assert table("drugs", drug_codes="din")[0] == "01,2010-03-01,00586714"
    assert table("coverage") == ["01,medical,2001-01-01,", "01,drug,2001-01-01,"]


def test_a_mapping_changes_part_of_a_format(read):
    files = {"other.csv": RAMQ["smod_2010.csv"].replace("SMOD_COD_SPEC", "SP")}
    changes = {"files": "other.csv", "columns": {"specialty": "SP"}}
    assert as_text(read("claims", files, format="ramq", claims=changes)) == [
        "01,2010-01-31,2500,06,9"
    ]
    assert not read("drugs", RAMQ, format="ramq", drugs=[]).quality["present"]


def test_desynpuf_months_become_spells(read):
    header = "DESYNPUF_ID,BENE_SMI_CVRAGE_TOT_MONS,PLAN_CVRG_MOS_NUM\n"
    files = {
        "DE1_0_2008_Beneficiary_Summary_File_Sample_1.csv": header + "A,3,00\nB,2,0\n",
        "DE1_0_2009_Beneficiary_Summary_File_Sample_1.csv": header + "A,4,12\nB,0,0\n",
    }
    assert sorted(as_text(read("coverage", files, format="desynpuf"))) == [
        "A,drug,2009-01-01,2009-12-31",
        "A,medical,2008-10-01,2008-12-31",
        "A,medical,2009-01-01,2009-04-30",
        "B,medical,2008-01-01,2008-02-29",
    ]


def test_desynpuf_claims_and_discharges(read):
    files = {
        "Carrier_Claims_1A.csv": "DESYNPUF_ID,CLM_FROM_DT,ICD9_DGNS_CD_1,LINE_ICD9_DGNS_CD_1,"
        "LINE_ICD9_DGNS_CD_2\nA,20080131,4019,4019,496\n",
        "Outpatient_Claims_1.csv": "DESYNPUF_ID,CLM_FROM_DT,CLM_THRU_DT,ICD9_DGNS_CD_1,"
        "ADMTNG_ICD9_DGNS_CD\nA,20080201,20080202,E8490,250\n",
    }
    assert as_text(read("claims", files, format="desynpuf")) == [
        "A,2008-01-31,4019,carrier,9",
        "A,2008-01-31,496,carrier,9",
    ]
    assert as_text(read("discharges", format="desynpuf")) == [
        "A,2008-02-01,2008-02-02,E8490,outpatient,9"
    ]


OMOP = {
    "CONDITION_OCCURRENCE.csv": "person_id,condition_start_date,condition_source_value,"
    "condition_source_concept_id,provider_id\n1,2010-01-31,V700,11,5\n1,2016-01-31,V700,12,6\n",
    "provider.csv": "provider_id,specialty_source_value,specialty_concept_id\n5,lung,1\n6,,38\n",
    "concept.csv": "concept_id\tconcept_name\tvocabulary_id\n11\tExam\tICD9CM\n"
    '12\t"Bus" occupant\tICD10CM\n13\tinsulin glargine\tRxNorm\n0\tNo matching concept\tNone\n',
    "drug_exposure.csv": "person_id,drug_exposure_start_date,drug_concept_id,drug_source_value\n"
    "1,2010-02-01,13,00088222033\n1,2010-02-02,0,00002821501\n",
    "observation_period.csv": "person_id,observation_period_start_date,"
    "observation_period_end_date\n1,2009-01-01,2016-12-31\n",
    "person.csv": "person_id,gender_concept_id,year_of_birth,month_of_birth,day_of_birth\n"
    "1,8532,1940,2,3\n2,8507,1950,,\n",
    "death.csv": "person_id,death_date\n1,2016-12-31\n",
}


def test_omop(read):
    def table(name, **more):
        return as_text(read(name, OMOP, format="omop", **more))

    assert table("claims") == ["1,2010-01-31,V700,lung,9", "1,2016-01-31,V700,38,10"]
    assert table("drugs") == ["1,2010-02-01,INSULIN GLARGINE", "1,2010-02-02,00002821501"]
    assert table("drugs", drug_codes="ndc")[0] == "1,2010-02-01,00088222033"
    assert table("patients") == ["1,1940-02-03,F,2016-12-31", "2,1950-07-01,M,"]
    assert table("coverage") == ["1,medical,2009-01-01,2016-12-31", "1,drug,2009-01-01,2016-12-31"]


def test_omop_without_its_vocabulary_reads_source_values(read):
    files = {"drug_exposure.csv": OMOP["drug_exposure.csv"]}
    assert read("drugs", files, format="omop")["drug_code"] == ["00088222033", "00002821501"]


def test_omop_drug_plans_come_from_payer_plans(read):
    plans = (
        "person_id,payer_plan_period_start_date,payer_plan_period_end_date,plan_source_value\n"
        "1,2010-01-01,2010-12-31,Medicare Part D\n1,2009-01-01,2010-12-31,Medicare Part B\n"
    )
    result = read("coverage", OMOP | {"payer_plan_period.csv": plans}, format="omop")
    assert as_text(result) == ["1,medical,2009-01-01,2016-12-31", "1,drug,2010-01-01,2010-12-31"]


MIMIC_IV = {
    "hosp/admissions.csv": "subject_id,hadm_id,admittime,dischtime\n"
    "1,10,2180-05-06 22:23:00,2180-05-07 17:15:00\n",
    "hosp/diagnoses_icd.csv": "subject_id,hadm_id,icd_code,icd_version\n"
    "1,10,E8490  ,9\n1,10,E849,10\n",
    "hosp/services.csv": "hadm_id,transfertime,curr_service\n"
    "10,2180-05-07 01:00:00,SURG\n10,2180-05-06 22:24:00,MED\n",
    "hosp/prescriptions.csv": "subject_id,starttime,drug\n1,2180-05-07 01:00:00,Insulin\n",
    "hosp/patients.csv": "subject_id,gender,anchor_age,anchor_year,dod\n1,F,52,2180,\n",
}


def test_mimic_iv(read):
    def table(name):
        return as_text(read(name, MIMIC_IV, format="mimic"))

    assert table("discharges") == [
        "1,2180-05-06,2180-05-07,E8490,SURG,9",
        "1,2180-05-06,2180-05-07,E849,SURG,10",
    ]
    assert table("drugs") == ["1,2180-05-07,INSULIN"]
    assert table("patients") == ["1,2128-07-01,F,"]
