"""The columns of the files through which the stages meet."""

import polars as pl

# Codes are upper case with no dot; `icd_version` is 9 or 10. A null coverage `end` is open.
TABLES: dict[str, pl.Schema] = {
    "claims": pl.Schema(
        {
            "patient_id": pl.String,
            "date": pl.Date,
            "code": pl.String,
            "specialty": pl.String,
            "icd_version": pl.Int8,
        }
    ),
    "discharges": pl.Schema(
        {
            "patient_id": pl.String,
            "admitted": pl.Date,
            "discharged": pl.Date,
            "code": pl.String,
            "specialty": pl.String,
            "icd_version": pl.Int8,
        }
    ),
    "drugs": pl.Schema({"patient_id": pl.String, "date": pl.Date, "drug_code": pl.String}),
    "coverage": pl.Schema(
        {"patient_id": pl.String, "plan": pl.String, "start": pl.Date, "end": pl.Date}
    ),
    "patients": pl.Schema(
        {"patient_id": pl.String, "birth_date": pl.Date, "sex": pl.String, "death_date": pl.Date}
    ),
    "audit": pl.Schema({"patient_id": pl.String, "label": pl.Int8}),
}

MEMBERS = pl.Schema({"patient_id": pl.String, "index_date": pl.Date, "label": pl.Int8})
ATTRITION = pl.Schema({"step": pl.String, "remaining": pl.Int64, "removed": pl.Int64})
# Age in years at the index date; sex is F, M or null.
DEMOGRAPHICS = pl.Schema({"patient_id": pl.String, "age": pl.Float64, "sex": pl.String})
# `part` is train, validation or test. Unlabelled members are always in train.
SPLIT = pl.Schema({"patient_id": pl.String, "label": pl.Int8, "part": pl.String})
TOKENS = pl.Schema(
    {"patient_id": pl.String, "specialty": pl.String, "code": pl.String, "count": pl.Int64}
)
SCORES = pl.Schema(
    {"patient_id": pl.String, "label": pl.Int8, "part": pl.String, "probability": pl.Float64}
)
