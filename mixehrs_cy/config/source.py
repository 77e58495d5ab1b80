"""The `source` section of the study file: where the raw files are and how they map to tables."""

import codecs
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from mixehrs_cy.config.base import Settings
from mixehrs_cy.errors import suggest

Format = Literal["demo", "tables", "ramq", "desynpuf", "omop", "mimic", "corpus"]
DrugCodes = Literal["atc", "din", "ndc", "ahfs", "name"]

# The fields that each table's mapping can fill: those it needs, then the others.
FIELDS: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "claims": (("patient_id", "date", "code", "specialty"), ("icd_version",)),
    "discharges": (("patient_id", "discharged", "code"), ("admitted", "specialty", "icd_version")),
    "drugs": (("patient_id", "date", "drug_code"), ()),
    "coverage": (("patient_id", "plan", "start", "end"), ("months", "year")),
    "patients": (("patient_id",), ("birth_date", "sex", "death_date", "age", "year")),
    "audit": (("patient_id", "label"), ()),
}
TABLE_NAMES = tuple(FIELDS)
DATE_FORMATS = ("auto", "day-first", "month-first", "sas", "excel")
USUAL_DRUG_CODES = {"ramq": "ahfs", "desynpuf": "ndc", "omop": "name", "mimic": "name"}


def _as_text(given: Any) -> Any:
    if isinstance(given, bool):
        raise ValueError("YAML reads yes, no, true and false as switches. Put the word in quotes.")
    if given is None:
        return ""
    return str(given) if isinstance(given, int | float | date) else given


def _as_list(given: Any) -> Any:
    return given if isinstance(given, list | tuple) else [given]


def _known_encoding(name: str) -> str:
    try:
        b"a".decode(name, "ignore")
    except LookupError:
        raise ValueError(f"'{name}' is not an encoding. Try utf-8, utf-16 or cp1252.") from None
    return codecs.lookup(name).name


def _known_date_format(text: str) -> str:
    has_year = "%Y" in text or "%y" in text
    has_month = any(part in text for part in ("%m", "%b", "%B"))
    if text not in DATE_FORMATS and not (has_year and has_month and "%d" in text):
        raise ValueError(
            f"'{text}' is not a date format. Write one of {', '.join(DATE_FORMATS)}, "
            "or a pattern with a day, a month and a year, such as '%d%m%Y'."
        )
    return text


Text = Annotated[str, BeforeValidator(_as_text)]
Texts = Annotated[tuple[Text, ...], BeforeValidator(_as_list), Field(min_length=1)]


class ReadingSettings(Settings):
    """How files are read. What is left out is taken from the level above, or detected."""

    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    date_format: Annotated[str, AfterValidator(_known_date_format)] | None = None
    icd_version: Literal[9, 10] | None = None
    icd10_from: date | None = None
    max_set_aside: float | None = Field(default=None, ge=0, le=1)

    @model_validator(mode="after")
    def _one_version_rule(self) -> Self:
        if self.icd_version and self.icd10_from:
            raise ValueError("Give icd_version or icd10_from, not both.")
        return self


class FileSettings(Settings):
    """Some files, the rows to take from them, and the column behind each field."""

    files: Texts | None = None
    sheet: Text | None = None
    columns: dict[str, Texts] = Field(default_factory=dict)
    keep: dict[Text, Texts] = Field(default_factory=dict)
    drop: dict[Text, Texts] = Field(default_factory=dict)


class Lookup(FileSettings):
    """Fields that come from another file. `match` pairs our columns with that file's."""

    files: Texts
    columns: dict[str, Texts] = Field(min_length=1)
    match: dict[Text, Text] = Field(min_length=1)
    last_by: Text | None = None


class TableMapping(FileSettings, ReadingSettings):
    """How files of one layout become rows of one table."""

    values: dict[str, Text] = Field(default_factory=dict)
    recode: dict[str, dict[Text, Text]] = Field(default_factory=dict)
    lookups: Annotated[tuple[Lookup, ...], BeforeValidator(_as_list)] = ()

    def fields(self) -> set[str]:
        """The fields that this mapping says how to fill."""
        return {*self.columns, *self.values, *(f for each in self.lookups for f in each.columns)}


Mappings = Annotated[tuple[TableMapping, ...], BeforeValidator(_as_list)]


class SourceSettings(ReadingSettings):
    format: Format = "tables"
    path: Path | None = None
    drug_codes: DrugCodes = "atc"
    study_end: date | None = None
    people: int = Field(default=10_000, ge=1, le=20_000_000)
    seed: int = Field(default=0, ge=0)
    # None takes the format's own mapping; an empty list leaves the table out.
    claims: Mappings | None = None
    discharges: Mappings | None = None
    drugs: Mappings | None = None
    coverage: Mappings | None = None
    patients: Mappings | None = None
    audit: Mappings | None = None

    @model_validator(mode="before")
    @classmethod
    def _usual_drug_codes(cls, given: Any) -> Any:
        if isinstance(given, dict) and str(given.get("format")) in USUAL_DRUG_CODES:
            return {"drug_codes": USUAL_DRUG_CODES[given["format"]], **given}
        return given

    @field_validator(*TABLE_NAMES)
    @classmethod
    def _known_fields(cls, mappings: Mappings | None, info: Any) -> Mappings | None:
        needed, optional = FIELDS[info.field_name]
        for mapping in mappings or ():
            for field in sorted({*mapping.fields(), *mapping.recode} - {*needed, *optional}):
                hint = suggest(field, needed + optional)
                raise ValueError(f"'{field}' is not a field of {info.field_name}. {hint}")
            if "patient_id" in mapping.recode:
                raise ValueError("Ids cannot be recoded. To translate them, use a look-up.")
            for field in sorted(mapping.columns.keys() & mapping.values.keys()):
                raise ValueError(f"'{field}' is under both columns and values. Keep one.")
        return mappings

    @model_validator(mode="after")
    def _fits_the_format(self) -> Self:
        if self.format != "demo" and self.path is None:
            raise ValueError(f"Format {self.format} needs 'path', the folder of the files.")
        mapped = [name for name in TABLE_NAMES if getattr(self, name) is not None]
        if mapped and self.format in ("demo", "corpus"):
            raise ValueError(f"Format {self.format} takes no mapping. Remove '{mapped[0]}'.")
        if self.format == "demo" and (self.path or self.drug_codes != "atc"):
            raise ValueError(
                "Format demo makes its own data, so it takes no path or drug_codes. "
                "To read your files, write format: tables."
            )
        return self

    def demo_as_tables(self, folder: Path) -> "SourceSettings":
        """The source that reads the demo's raw tables once they are written to `folder`."""
        return SourceSettings(format="tables", path=folder, study_end=self.study_end)
