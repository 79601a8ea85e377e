import sparsemodel.testing


@sparsemodel.testing.parametrize("greedy-cd")
def test_conforms(case):
    case.check()
