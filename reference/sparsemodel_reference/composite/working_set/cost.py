import sparsemodel as sm
def seconds(p: sm.Composite) -> float | None:
    return 1e-3
def round_seconds(p: sm.Composite) -> float:
    return 3e-4 + 1.8e-10 * sum(sm.linalg.entries(t.A) for t in p.terms)
