import numpy as np

from semistat.numerics.anderson import Anderson


def iterate(mapping, point, steps):
    accelerator = Anderson(point.size)
    for _ in range(steps):
        image = mapping(point)
        point = accelerator.propose(image, image - point)
    return point


def test_a_slow_contraction_is_solved_in_few_steps():
    rates = np.array([0.99, 0.9, 0.5])  # Plain steps would leave 0.99^25 = 78% of the error.
    np.testing.assert_allclose(
        iterate(lambda x: rates * x + 1, np.zeros(3), 25), 1 / (1 - rates), 1e-5
    )


def test_it_leaves_a_fixed_point_that_repels():
    # 0 repels and 1 attracts; a plain secant method started here goes to 0.
    end = iterate(lambda x: x + 0.05 * x * (1 - x**2), np.array([0.05]), 40)
    np.testing.assert_allclose(end, 1, atol=1e-5)
