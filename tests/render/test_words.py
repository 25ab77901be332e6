"""A finding without words would only fail when it came up, which may be seldom."""

import importlib
import inspect
import pkgutil
import re

import pytest

from qplan.core import findings


@pytest.mark.parametrize("topic", [module.name for module in pkgutil.iter_modules(findings.__path__)])
def test_the_words_of_a_topic_name_each_of_its_findings(topic):
    module = importlib.import_module(f"qplan.core.findings.{topic}")
    kinds = [
        kind for _, kind in inspect.getmembers(module, inspect.isclass) if kind.__module__ == module.__name__
    ]
    leaves = {
        kind.__name__ for kind in kinds if issubclass(kind, findings.Finding) and not kind.__subclasses__()
    }
    source = inspect.getsource(importlib.import_module(f"qplan.render.words.{topic}"))
    assert leaves
    assert leaves <= set(re.findall(rf"{topic}\.(\w+)", source))
