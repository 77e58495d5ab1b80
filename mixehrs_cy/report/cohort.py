"""One cohort's chapter."""

from mixehrs_cy.report import cautions, findings
from mixehrs_cy.report.blocks import Chapter, Findings, Items, Section, Text
from mixehrs_cy.report.comparison import Comparison
from mixehrs_cy.report.disclosure import Disclosure
from mixehrs_cy.report.flow import Flow, alike, released_flow
from mixehrs_cy.report.inputs import CohortResults, StudyResults, Validation
from mixehrs_cy.report.performance import external_validation, performance, released_curves
from mixehrs_cy.report.population import population
from mixehrs_cy.report.topic_summary import summarise_topics
from mixehrs_cy.report.topics import topic_sections
from mixehrs_cy.report.training import training
from mixehrs_cy.report.usefulness import usefulness

_BUILT_IN_TITLES = {
    "chd": "Congenital heart disease",
    "copd": "Chronic obstructive pulmonary disease",
    "insulin": "Insulin after a diagnosis of diabetes",
}


def cohort_chapter(cohort: CohortResults, study: StudyResults, rules: Disclosure) -> Chapter:
    settings = (study.settings.get("cohorts") or {}).get(cohort.name) or {}
    title = f"Cohort {cohort.name}"
    if settings.get("definition") == cohort.name and not {"codes", "label"} & set(settings):
        title = f"{_BUILT_IN_TITLES[cohort.name]} ({cohort.name})"
    exact = not any(alike(cohort, other) for other in study.cohorts if other is not cohort)
    flow = released_flow(cohort.attrition, cohort.members["label"], rules, exact=exact)
    if flow is None:
        refusal = f"The cohort has fewer than {rules.min_count} people, so nothing more is shown."
        section = Section("Who was studied", [Items(cohort.summary["definition"]), Text(refusal)])
        return Chapter(cohort.name, title, [section], Findings(refusal))

    opaque = study.source_format == "corpus"
    sections = [population(cohort, flow, rules, opaque)]
    careful = list(cautions.design_cautions(cohort, settings, flow, rules, opaque))
    result: list[str] = []
    comparison = Comparison(cohort.evaluation) if cohort.evaluation else None
    if comparison:
        sections += _evaluated(cohort, comparison, flow, rules)
        result += findings.comparison_in_words(comparison)
        careful += cautions.performance_cautions(comparison, flow, _is_balanced(cohort))
    if cohort.validation:
        sections += _validated(cohort, cohort.validation, flow, rules)
        result += findings.validation_in_words(cohort.validation)
    if cohort.model:
        summary = summarise_topics(cohort.model, cohort.refits, cohort.tokens, rules, opaque)
        sections += topic_sections(summary, cohort.model.method, rules)
        result += findings.topics_in_words(summary)
        careful += cautions.topic_cautions(summary)
    if cohort.evaluation:
        sections += training(cohort.evaluation.perplexity, cohort.model)
    found = Findings(
        findings.who(flow),
        result,
        list(dict.fromkeys(careful)),
        findings.headline(flow, comparison, cohort.validation),
    )
    return Chapter(cohort.name, title, sections, found)


def _is_balanced(cohort: CohortResults) -> bool:
    summary = cohort.summary
    return any(summary[f"sampled_{group}"] != summary[group] for group in ("cases", "controls"))


def _evaluated(
    cohort: CohortResults, comparison: Comparison, flow: Flow, rules: Disclosure
) -> list[Section]:
    balanced, control_weight = _is_balanced(cohort), 1.0
    if balanced and flow.prevalence is not None:
        sample_odds = cohort.summary["sampled_cases"] / cohort.summary["sampled_controls"]
        control_weight = sample_odds * (1 - flow.prevalence) / flow.prevalence
    curves = released_curves(comparison.held_out, comparison.summary, rules, control_weight)
    sections = [
        performance(
            comparison,
            list(curves.values()),
            rules,
            balanced=balanced,
            auroc_only=flow.labels_pooled,
        )
    ]
    if curves:
        featured = [curves[method] for method in comparison.featured]
        scores = {method: comparison.held_out[method] for method in comparison.featured}
        sections.append(usefulness(featured, scores, cohort.demographics, rules))
    return sections


def _validated(
    cohort: CohortResults, validation: Validation, flow: Flow, rules: Disclosure
) -> list[Section]:
    method, metrics = validation.summary["method"], validation.summary["metrics"]
    scores = {method: validation.scores.drop_nulls("label")}
    curves = []
    if metrics:
        means = {method: {name: metric["value"] for name, metric in metrics.items()}}
        curves = list(released_curves(scores, means, rules).values())
    sections = [external_validation(validation, curves, rules, auroc_only=flow.labels_pooled)]
    if curves:
        sections.append(usefulness(curves, scores, cohort.demographics, rules))
    return sections
