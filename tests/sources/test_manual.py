import re
from pathlib import Path

import pytest

from mixehrs_cy.config.study import load_study

MANUAL = Path(__file__).parents[2] / "docs" / "data.md"
EXAMPLES = re.findall(r"```yaml\n(.*?)```", MANUAL.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("example", EXAMPLES, ids=range(len(EXAMPLES)))
def test_each_example_is_a_valid_study(example, tmp_path):
    (tmp_path / "study.yaml").write_text(example)
    assert str(load_study(tmp_path / "study.yaml").source.path) in example
