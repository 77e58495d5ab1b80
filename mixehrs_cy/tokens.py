"""From members and their diagnoses to token tables, and the check for tokens that leak a label."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import polars as pl

from mixehrs_cy import icd
from mixehrs_cy.cohorts.engine import in_window
from mixehrs_cy.cohorts.extract import Extract, is_among
from mixehrs_cy.cohorts.matching import matches
from mixehrs_cy.config.cohort import TokenSettings
from mixehrs_cy.schema import TOKENS

# The tables are read once for each batch of members, which bounds memory.
MEMBERS_A_BATCH = 250_000

# A token nearly decides the label if one class has it this often, and the other at most that.
DECISIVE_ACCURACY = 0.9
MARKER_SHARES = (0.5, 0.01)
MIN_CLASS_SIZE = 10
MAX_LEAKS = 10

_PAIR = ["specialty", "code"]
_RECORDED = [*_PAIR, "icd_version"]
_CODE, _VERSION = pl.col("code"), pl.col("icd_version")


@dataclass(frozen=True)
class Tokens:
    """A token table in order of patient, specialty and code. `unmapped` codes stay as they were."""

    table: pl.LazyFrame
    unmapped: set[str]


@dataclass(frozen=True)
class TokenWarning:
    text: str
    specialty: str | None = None
    code: str | None = None
    patients: int | None = None


def count_tokens(members: pl.DataFrame, extract: Extract, settings: TokenSettings) -> Tokens:
    batches = [
        _count_batch(batch, extract, settings)
        for batch in members.sort("patient_id").iter_slices(MEMBERS_A_BATCH)
    ]
    return Tokens(
        pl.concat([pl.LazyFrame(schema=TOKENS), *(batch.table for batch in batches)]),
        {code for batch in batches for code in batch.unmapped},
    )


def _count_batch(members: pl.DataFrame, extract: Extract, settings: TokenSettings) -> Tokens:
    """Text is handled once for each distinct code; the rows are counted as sorted integers."""
    ids = members["patient_id"]
    numbered = members.lazy().select("patient_id", "index_date").with_row_index("member")
    rows = (
        pl.concat(extract.rows(table).filter(is_among(ids)) for table in settings.tables)
        .join(numbered, on="patient_id")
        .filter(in_window(settings.window))
        .select("member", pl.col(_PAIR).cast(pl.Categorical), _VERSION.fill_null(0))
        .collect()
        .lazy()
    )
    recorded = rows.select(_RECORDED).unique().collect()
    named = _as_tokens(recorded.cast({pl.Categorical: pl.String}).with_row_index("row"), settings)
    pairs = named.select(_PAIR).unique().sort(_PAIR).with_row_index("pair")
    pair_of_row = named.join(pairs, on=_PAIR).select("row", "pair")
    pair_of = recorded.with_row_index("row").join(pair_of_row, on="row")
    key = pl.col("member").cast(pl.Int64) * len(pairs) + pl.col("pair")
    keys = rows.join(pair_of.lazy(), on=_RECORDED).select(key).collect().to_series().to_numpy()
    distinct, counts = np.unique(keys, return_counts=True)
    member, pair = (part.astype(np.uint32) for part in np.divmod(distinct, max(len(pairs), 1)))
    table = (
        pl.LazyFrame({"member": member, "pair": pair, "count": counts.astype(np.uint32)})
        .join(numbered, on="member", maintain_order="left")
        .join(pairs.lazy(), on="pair", maintain_order="left")
        .select(TOKENS.names())
        .cast(TOKENS)
    )
    return Tokens(table, set(named.filter("unmapped")["code"]))


def _as_tokens(codes: pl.DataFrame, settings: TokenSettings) -> pl.DataFrame:
    """Drop the hidden codes and rename the rest. Drugs have `icd_version` 0."""
    shown = pl.lit(True)
    for hidden in settings.hide:
        shown &= ~(matches(hidden) & ((_VERSION == 0) == hidden.of_drugs))
    codes = codes.filter(shown).with_columns(unmapped=False)
    if settings.to_icd9:
        codes = _mapped(codes, _VERSION == 10, lambda code, _: icd.to_icd9(code))
        translated = (_VERSION == 10) & ~pl.col("unmapped")
        codes = codes.with_columns(icd_version=pl.when(translated).then(9).otherwise(_VERSION))
        codes = codes.filter(shown)  # A translation must not bring a hidden code back.
    if settings.roll_up == "ccs":
        codes = _mapped(codes, _VERSION > 0, icd.ccs_category)
    elif settings.roll_up == "category":
        # ICD-9's E-codes are the only ones whose category has four characters.
        width = 3 + ((_VERSION == 9) & _CODE.str.starts_with("E")).cast(pl.Int64)
        codes = codes.with_columns(
            pl.when(_VERSION > 0).then(_CODE.str.head(width)).otherwise(_CODE)
        )
    return codes


def _mapped(
    codes: pl.DataFrame, which: pl.Expr, look_up: Callable[[str, int], str | None]
) -> pl.DataFrame:
    wanted = codes.filter(which).select(_CODE, _VERSION).unique()
    found = pl.Series(
        [look_up(code, version) for code, version in wanted.iter_rows()], dtype=pl.String
    )
    return (
        codes.join(wanted.with_columns(found=found), on=["code", "icd_version"], how="left")
        .with_columns(code=pl.coalesce("found", _CODE), unmapped=which & pl.col("found").is_null())
        .drop("found")
    )


def leaking_tokens(tokens: pl.LazyFrame, members: pl.DataFrame) -> list[TokenWarning]:
    """The codes, and the codes of one specialty, whose presence alone nearly decides the label."""
    labels = members.select("patient_id", "label").drop_nulls()
    cases = int(labels["label"].sum())
    controls = len(labels) - cases
    if min(cases, controls) < MIN_CLASS_SIZE:
        return []
    held = tokens.join(labels.lazy(), on="patient_id")
    tally = {
        "patients": pl.len(),
        "cases": (pl.col("label") == 1).sum() / cases,
        "controls": (pl.col("label") == 0).sum() / controls,
    }
    often = pl.max_horizontal("cases", "controls")
    rarely = pl.min_horizontal("cases", "controls")
    decides = ((1 + often - rarely) / 2 >= DECISIVE_ACCURACY) | (
        (often >= MARKER_SHARES[0]) & (rarely <= MARKER_SHARES[1])
    )
    by_pair = held.group_by(_PAIR).agg(**tally).collect()
    # Summing over specialties overcounts, so this misses no code that could decide.
    common = (
        by_pair.group_by("code").agg(pl.sum("cases", "controls")).filter(often >= MARKER_SHARES[0])
    )
    by_code = (
        held.filter(_CODE.is_in(common["code"].implode()))
        .unique(["patient_id", "code"])
        .group_by("code")
        .agg(**tally)
        .filter(decides)
        .collect()
    )
    pairs = by_pair.filter(decides).join(by_code, on="code", how="anti")
    leaks = pl.concat([pairs, by_code], how="diagonal").sort(rarely - often, *_PAIR).head(MAX_LEAKS)
    return [
        TokenWarning(
            f"Possible leakage: the code {leak['code']}"
            + (f" from {leak['specialty']}" if leak["specialty"] else "")
            + " alone nearly decides the label, as it marks "
            + ("cases" if leak["cases"] > leak["controls"] else "controls")
            + ". If it records the label itself, list it under 'tokens: {hide: [...]}' "
            "or end the token window earlier.",
            leak["specialty"],
            leak["code"],
            leak["patients"],
        )
        for leak in leaks.iter_rows(named=True)
    ]
