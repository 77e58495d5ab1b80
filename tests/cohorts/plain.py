"""The cohort rules in plain Python, one patient at a time. It shares no code with the engine.

Each function gives a patient's (index date, label), or None for one who is not a member.
"""

from collections import Counter
from datetime import date, timedelta
from functools import cache
from itertools import combinations

from dateutil.relativedelta import relativedelta

DAY = timedelta(1)


@cache
def length(text):
    number, unit = text.split()
    return relativedelta(**{unit.rstrip("s") + "s": int(number)})


def merged_spells(who, plan, max_gap, study_end):
    merged = []
    spells = [(start, end or study_end) for kind, start, end in who.spells if kind == plan]
    for start, end in sorted(spells):
        uncovered = merged and merged[-1][1] + DAY
        if merged and (start <= uncovered or start < uncovered + length(max_gap)):
            merged[-1][1] = max(merged[-1][1], end)
        else:
            merged.append([start, end])
    return [(start, min(end, who.died or date.max)) for start, end in merged]


def covers(spells, first, last):
    return any(start <= first and last <= end for start, end in spells)


# The three built-in cohorts, from their specification.


def diagnoses(who, icd9, icd10):
    prefixes = {9: icd9, 10: icd10, None: ()}
    return [event for event in who.events if event.code.startswith(prefixes[event.version])]


def chd(who, study_end):
    found = diagnoses(who, ("745", "746", "747"), tuple(f"Q{n}" for n in range(20, 29)))
    return (min(event.day for event in found), who.audit) if found else None


def copd(who, study_end, at_risk="2 years", max_gap="2 months"):
    found = diagnoses(who, ("491", "492", "496"), ("J41", "J42", "J43", "J44"))
    if not any(event.table == "claims" for event in found):
        return None
    index = min(event.day for event in found)
    spells = merged_spells(who, "medical", max_gap, study_end)
    return index, int(covers(spells, index - length(at_risk), index))


def insulin(who, study_end, follow_up="6 months", max_gap="2 months"):
    found = diagnoses(who, ("250",), ("E10", "E11", "E12", "E13", "E14"))
    if not found:
        return None
    index = min(event.day for event in found)
    last = index + length(follow_up)
    fills = [e.day for e in who.events if e.table == "drugs" and e.code.startswith("A10A")]
    if not covers(merged_spells(who, "drug", max_gap, study_end), index, last):
        return None
    if any(day <= last for day in fills):
        return None
    return index, int(any(day > last for day in fills))


# The language, read from the same dict that a study file would hold.


def is_listed(event, codes):
    for entry in codes.get({9: "icd9", 10: "icd10", None: "atc"}[event.version], []):
        low, _, high = entry.partition("-")
        if low <= event.code[: len(low)] <= (high or low):
            return True
    return False


def days_with(who, rule):
    rows = [event for event in who.events if rule.get("in", event.table) == event.table]
    return sorted({event.day for event in rows if is_listed(event, rule["codes"])})


def ends(window, index):
    def day(key):
        _, sign, distance = [*window[key].split(" ", 2), "+", "0 days"][:3]
        return index + length(distance) if sign == "+" else index - length(distance)

    first = day("from") if "from" in window else day("after") + DAY if "after" in window else None
    last = (
        day("through")
        if "through" in window
        else (day("before") - DAY if "before" in window else None)
    )
    return first or date.min, last or date.max


def happens(who, rule, index):
    first, last = ends(rule, index)
    return sum(first <= day <= last for day in days_with(who, rule)) >= rule.get("count", 1)


def holds(criterion, who, index, spells):
    [(kind, rule)] = criterion.items()
    if kind == "age":
        if who.born is None:
            return None
        years = max(n for n in range(-9, 99) if who.born + length(f"{n} years") <= index)
        return rule.get("min", 0) <= years <= rule.get("max", 999)
    if kind == "sex":
        return who.sex and who.sex == rule
    if kind == "index_date":
        return rule.get("min", index) <= index <= rule.get("max", index)
    if kind == "covered":
        return covers(spells(rule["plan"]), *ends(rule, index))
    return happens(who, rule, index) == (kind == "present")


def outcome(rule, who, index, spells, study_end):
    """1, 0, or what is to be done with a patient who was lost."""
    if happens(who, rule, index):
        return 1
    if "if_died" not in rule:
        return 0
    left = study_end
    if rule["plan"] != "none":
        covered = [end for start, end in spells(rule["plan"]) if start <= index <= end]
        left = min(left, max(covered, default=index - DAY))
    horizon = ends(rule, index)[1]
    if who.died and who.died <= left and who.died < horizon:
        return rule["if_died"]
    return rule["if_left"] if left < horizon else 0


def defined(definition, who, study_end):
    def spells(plan):
        return merged_spells(who, plan, definition["max_gap"], study_end)

    met = [
        days[-1]
        for way in definition["entry"]
        for days in combinations(days_with(who, way), way.get("count", 1))
        if "within" not in way or days[-1] <= days[0] + length(way["within"])
    ]
    if not met:
        return None
    if definition["index"] == "first_event":
        met = [
            day for way in definition["entry"] for day in days_with(who, {"codes": way["codes"]})
        ]
    index, label = min(met), definition["label"]
    if not all(holds(criterion, who, index, spells) for criterion in definition["criteria"]):
        return None
    if label == "audit":
        return index, who.audit
    if "event" not in label:
        return index, holds(label, who, index, spells)
    result = outcome(label["event"], who, index, spells, study_end)
    if result == "exclude":
        return None
    return index, {"unlabelled": None, "control": 0}.get(result, result)


def tokens(settings, who, index):
    first, last = ends(settings.get("window", {}), index)
    return Counter(
        (event.specialty, event.code)
        for event in who.events
        if first <= event.day <= last
        and (settings.get("drugs") or event.table != "drugs")
        and not any(is_listed(event, codes) for codes in settings.get("hide", []))
    )
