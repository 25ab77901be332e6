"""One scenario in, one result out: choose the method, read the metrics, judge the targets."""

from qplan.scenario.evaluation.inquiry import evaluate
from qplan.scenario.evaluation.question import Question

__all__ = ["Question", "evaluate"]
