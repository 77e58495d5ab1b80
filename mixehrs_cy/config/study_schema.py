"""A JSON schema of the study file, from which editors complete keys and mark misspelt ones.

It states no types, because most settings have short forms: `topics: 20` for `topics: [20]`.
Run this module to print it.
"""

import json
from typing import Any

from mixehrs_cy.config.study import Study

KEPT = ("$ref", "description", "default", "minimum", "maximum")
NAMED_PARTS = ("$defs", "properties")


def study_schema() -> dict[str, Any]:
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "A mixehrs study",
        **_loosened(Study.model_json_schema()),
    }


def _loosened(strict: dict[str, Any]) -> dict[str, Any]:
    loose = {key: strict[key] for key in KEPT if strict.get(key) is not None}
    if "enum" in strict:
        loose["examples"] = strict["enum"]
    for key in NAMED_PARTS:
        if key in strict:
            loose[key] = {name: _loosened(part) for name, part in strict[key].items()}
    for key in ("items", "additionalProperties"):
        if key in strict:
            loose[key] = _loosened(strict[key]) if isinstance(strict[key], dict) else strict[key]
    choices = [_loosened(part) for part in strict.get("anyOf", ()) if part.get("type") != "null"]
    if choices:
        loose |= choices[0] if len(choices) == 1 else {"anyOf": choices}
    return loose


if __name__ == "__main__":
    print(json.dumps(study_schema(), indent=1))
