import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from ecoinf._core.tables.rounding import Constraints, rake_to_whole, round_to_margins


@given(st.integers(0, 10_000), st.integers(2, 6), st.integers(2, 6))
def test_rounded_tables_have_their_margins_and_bounds(seed, groups, columns):
    generator = np.random.default_rng(seed)
    table = generator.gamma(2, size=(groups, columns))
    lower, upper = table * generator.uniform(0, 0.9, table.shape), table * 1.1
    lower[0, 0] = upper[0, 0] = table[0, 0]
    rough = table * generator.uniform(0.8, 1.2, (7, groups, columns))
    margins = table.sum(axis=1, keepdims=True), table.sum(axis=0, keepdims=True)
    found = round_to_margins(rough, Constraints(margins[0], *margins, lower, upper))
    assert ((lower <= found) & (found <= upper)).all()
    np.testing.assert_allclose(found.sum(axis=2, keepdims=True) - margins[0], 0, atol=1e-6)
    np.testing.assert_allclose(found.sum(axis=1, keepdims=True) - margins[1], 0, atol=1e-6)


def test_raking_to_the_whole_takes_out_a_shift_that_all_areas_share():
    generator = np.random.default_rng(0)
    tables = generator.gamma(3, size=(5, 3, 4))
    rows, columns = tables.sum(axis=2, keepdims=True), tables.sum(axis=1, keepdims=True)
    constraints = Constraints(rows, rows, columns, 0 * tables, np.minimum(rows, columns))
    shifted = tables * generator.lognormal(0, 0.1, (2, 1, 3, 4))
    found = rake_to_whole(shifted, np.array([tables.sum(axis=0)] * 2), constraints)
    np.testing.assert_allclose(found, [tables] * 2, rtol=1e-6)
