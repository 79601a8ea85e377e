"""scikit-learn estimators on top of `solve` and `path`."""

import importlib.util

from sparsemodel.errors import missing_extra

if importlib.util.find_spec("sklearn") is None:
    raise missing_extra("sparsemodel.estimators", "scikit-learn", "sklearn")

from sparsemodel.estimators.dictionary import DictionaryLearning
from sparsemodel.estimators.greedy import OrthogonalMatchingPursuit
from sparsemodel.estimators.lasso import ElasticNet, ElasticNetCV, Lasso, LassoCV, MultiTaskLasso
from sparsemodel.estimators.logistic import LogisticRegression, LogisticRegressionCV
from sparsemodel.estimators.penalized import PenalizedRegression, PenalizedRegressionCV
from sparsemodel.estimators.trend import TrendFilter

__all__ = [
    "DictionaryLearning",
    "ElasticNet",
    "ElasticNetCV",
    "Lasso",
    "LassoCV",
    "LogisticRegression",
    "LogisticRegressionCV",
    "MultiTaskLasso",
    "OrthogonalMatchingPursuit",
    "PenalizedRegression",
    "PenalizedRegressionCV",
    "TrendFilter",
]
