"""The manual's code runs, and the package describes itself."""

import inspect
import re
from pathlib import Path

import pytest

import additive_schwarz

PAGE = Path(__file__).parents[2] / "docs" / "python.md"
EXAMPLES = re.findall(r"^```python\n(.*?)^```", PAGE.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def test_the_examples_run_in_order(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    assert EXAMPLES
    for number, code in enumerate(EXAMPLES, 1):
        exec(compile(code, f"{PAGE.name}, example {number}", "exec"), names)


@pytest.mark.parametrize("name", additive_schwarz.__all__)
def test_each_public_name_is_documented(name):
    value = getattr(additive_schwarz, name)
    methods = [member for key, member in inspect.getmembers(value, inspect.isfunction) if not key.startswith("_")]
    assert all(member.__doc__ for member in [value, *methods])
    assert name in PAGE.read_text(encoding="utf-8")
