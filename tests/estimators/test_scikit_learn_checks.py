from sklearn.utils.estimator_checks import parametrize_with_checks

from sparsemodel import estimators

ESTIMATORS = [
    estimators.Lasso(),
    estimators.ElasticNet(),
    estimators.LassoCV(alphas=5, cv=3),
    estimators.ElasticNetCV(alphas=5, cv=3),
    estimators.MultiTaskLasso(),
    estimators.LogisticRegression(),
    estimators.LogisticRegression(l1_ratio=1.0),
    estimators.LogisticRegressionCV(Cs=3, cv=3),
    estimators.PenalizedRegression(),
    estimators.PenalizedRegression("huber", "sorted-l1", 0.01),
    estimators.PenalizedRegression("poisson", "elasticnet"),
    estimators.PenalizedRegressionCV(alphas=5, cv=3),
    estimators.OrthogonalMatchingPursuit(),
    estimators.TrendFilter(alpha=0.01),  # at 1, the answer is a straight line, and no iteration is there to count
    estimators.DictionaryLearning(3),
]


@parametrize_with_checks(ESTIMATORS)
def test_scikit_learns_own_checks_pass(estimator, check):
    check(estimator)
