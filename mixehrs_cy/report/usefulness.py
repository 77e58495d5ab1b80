"""Whether the scores could guide a decision: calibration, net benefit, thresholds, subgroups."""

from collections.abc import Iterator, Mapping, Sequence
from math import sqrt

import numpy as np
import polars as pl
from numpy.typing import NDArray

from mixehrs_cy.report import strata
from mixehrs_cy.report.blocks import Block, Figure, Row, Section, Table, Text
from mixehrs_cy.report.disclosure import Disclosure, percent
from mixehrs_cy.report.figures import curves as draw
from mixehrs_cy.report.figures.curves import Curve
from mixehrs_cy.report.wording import NO_VALUE, decimal, method_name, with_interval

_SENSITIVITIES = (0.95, 0.85, 0.7, 0.5, 0.3, 0.1)


def usefulness(
    curves: Sequence[Curve],
    scores: Mapping[str, pl.DataFrame],
    demographics: pl.DataFrame,
    rules: Disclosure,
) -> Section:
    blocks: list[Block] = []
    bands = curves[0].bands
    if bands.control_weight != 1:
        reweighted = (
            "The methods were trained on a balanced sample. Here, risks, predictive values and net "
            "benefit are reweighted to the whole cohort, in which "
            f"{percent(bands.prevalence)} are cases."
        )
        blocks.append(Text(reweighted))
    if any(len(curve.bands.edges) for curve in curves):
        calibration = (
            "People are grouped by predicted risk. On the dotted line, a risk of 20% means that 20 "
            "in 100 are cases. Bars are 95% intervals."
        )
        benefit = (
            "Cases found for each person screened, less the false alarms, which count for more as "
            "the threshold rises. A method helps where it is above both grey lines."
        )
        figures = [
            Figure("calibration", "Calibration", draw.calibration(curves), calibration),
            Figure("net-benefit", "Net benefit", draw.net_benefit(curves), benefit),
        ]
        note = (
            "People at or above the threshold are flagged. Sensitivity is the share of cases "
            "flagged, and specificity the share of controls not flagged. PPV is the share of "
            "cases among the flagged, and NPV that of controls among the rest."
        )
        rows = [row for curve in curves for row in _threshold_rows(curve)]
        blocks += [
            Row(figures),
            Table("thresholds", "Acting on a threshold", rows, note, group="Method"),
        ]
    blocks.append(_subgroups(scores, demographics, rules))
    return Section("Using the scores", blocks)


def auroc_interval(
    is_case: NDArray[np.bool_], score: NDArray[np.float64]
) -> tuple[float, float, float]:
    """AUROC with DeLong's 95% interval."""

    def placements(values: NDArray[np.float64], among: NDArray[np.float64]) -> NDArray[np.float64]:
        order = np.sort(among)
        below = order.searchsorted(values, "left") + order.searchsorted(values, "right")
        return below / (2 * len(order))

    cases, controls = score[is_case], score[~is_case]
    sides = placements(cases, controls), placements(controls, cases)
    auroc = float(sides[0].mean())
    half = 1.96 * sqrt(sum(side.var(ddof=1) / len(side) for side in sides))
    return auroc, max(auroc - half, 0), min(auroc + half, 1)


def _threshold_rows(curve: Curve) -> Iterator[dict[str, str]]:
    bands = curve.bands
    if not len(bands.edges):
        return
    sensitivity, rate = bands.sensitivity[1:-1], bands.false_positive_rate[1:-1]
    true, false = bands.outcomes()
    for i in sorted({int(np.abs(sensitivity - aim).argmin()) for aim in _SENSITIVITIES}):
        flagged = true[i] + false[i]
        yield {
            "Method": curve.name,
            "Threshold": f"{100 * bands.edges[i]:.4g}%",
            "Flagged": percent(flagged),
            "Sensitivity": percent(sensitivity[i]),
            "Specificity": percent(1 - rate[i]),
            "PPV": percent(true[i] / flagged),
            "NPV": percent((1 - bands.prevalence - false[i]) / (1 - flagged)),
            "Net benefit": decimal(bands.net_benefit()[i]),
        }


def _subgroups(
    scores: Mapping[str, pl.DataFrame], demographics: pl.DataFrame, rules: Disclosure
) -> Table:
    # Every method is tested on the same people.
    ordered = {method: rows.sort("patient_id") for method, rows in scores.items()}
    people = next(iter(ordered.values())).join(
        demographics, on="patient_id", how="left", maintain_order="left"
    )
    is_case = people["label"].to_numpy() == 1
    groups = [is_case, ~is_case]
    headings = {"": {"Everyone": np.ones(len(people), dtype=bool)}}
    if people["sex"].is_not_null().any():
        headings["Sex"] = strata.by_sex(people["sex"], groups, rules)
    if people["age"].is_not_null().any():
        headings["Age at index"] = strata.by_band(people["age"], strata.AGE_STARTS, groups, rules)
    rows = []
    for heading, levels in headings.items():
        for name, level in levels.items():
            cases, controls = (int(np.sum(level & group)) for group in groups)
            row = {"Group": heading, "Subgroup": name}
            row |= {"Cases": rules.count(cases), "Controls": rules.count(controls)}
            for method, table in ordered.items():
                score = table["probability"].to_numpy()[level]
                row[method_name(method)] = (
                    with_interval(*auroc_interval(is_case[level], score), places=2)
                    if min(cases, controls) > 1
                    else NO_VALUE
                )
            rows.append(row)
    note = "AUROC with DeLong's 95% interval. Each person tested counts once, as in the curves."
    if len(headings) == 1:
        note += " The data hold no age or sex to compare it by."
    elif len(rows) == 1:
        note += " Too few people were tested to compare it by sex or age."
    elif rules.min_count > 1:
        note += " A small subgroup is joined to its neighbour."
    title = "Performance by sex and age" if len(rows) > 1 else "Uncertainty of the AUROC"
    return Table("subgroups", title, rows, note, group="Group")
