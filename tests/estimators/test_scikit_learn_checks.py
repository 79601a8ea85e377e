from sklearn.utils.estimator_checks import parametrize_with_checks

from sparsemodel import estimators

ESTIMATORS = [
    estimators.Lasso(),
    estimators.ElasticNet(),
    estimators.LassoCV(alphas=5, cv=3),
    estimators.OrthogonalMatchingPursuit(),
    estimators.TrendFilter(alpha=0.01),
]


def exemptions(estimator):
    return {}


@parametrize_with_checks(ESTIMATORS, expected_failed_checks=exemptions)
def test_scikit_learns_own_checks_pass(estimator, check):
    check(estimator)
