"""One scenario in, one result out: choose the method, read the metrics, judge the targets."""

from qplan.scenario.evaluation.question import Question
from qplan.scenario.evaluation.variant import evaluate

__all__ = ["Question", "evaluate"]
