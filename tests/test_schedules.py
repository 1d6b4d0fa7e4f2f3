"""The expected values are worked out by hand from the paper's formulas."""

import dataclasses
from math import log, sqrt

import pytest

import symlangevin as sl
from symlangevin import schedules


@pytest.mark.parametrize(
    ("dim", "eps", "levels", "cost"),
    [(10, 0.1, 5, 7964), (10, 0.01, 9, 892_256), (100, 0.1, 7, 86_027), (1000, 0.1, 9, 892_256)],
)
def test_the_papers_rows(dim, eps, levels, cost):
    plan = schedules.corollary_2_2(eps, dim=dim, alpha=1, L=1, horizon_factor=1)
    assert len(plan.steps) == levels + 1
    assert abs(plan.cost - cost) <= 3 * levels


def test_corollary_2_2():
    plan = schedules.corollary_2_2(1e-4, dim=8, alpha=0.5, L=3)
    assert plan.sigma2 == pytest.approx(0.5 / 9)
    assert plan.steps == tuple(0.5 / 2**r for r in range(17))
    assert plan.horizons[2] == pytest.approx(log(2) * 8 * 9 * 8 * 1e8 / 8)
    assert plan.warmup == pytest.approx(36 * (log(1e4) + log(16) / 2))
    assert plan.eps_in_range
    assert not plan.clamped
    assert plan.cost <= log(2) * (2 * sqrt(2) + 1) / (sqrt(2) - 1) * 9 * 8 * 8 * 1e8


def test_eps0_solves_the_papers_inequality_and_the_warm_up_is_clamped():
    plan = schedules.corollary_2_2(0.1, dim=10, alpha=1, L=1, horizon_factor=1)
    assert sqrt(2) * log(sqrt(10) / plan.eps0**2) == pytest.approx(
        log(2) * 10**0.25 / sqrt(plan.eps0)
    )
    assert plan.eps0 < 0.1
    assert plan.eps_in_range is False
    assert plan.clamped
    assert plan.warmup == plan.horizons[-1] / 2


def test_the_range_of_eps_need_not_be_an_interval():
    plan = schedules.corollary_2_2(0.1, dim=1, alpha=1, L=1)
    assert plan.eps0 == 1
    assert plan.eps_in_range is False


def test_corollary_2_1_has_the_factor_d():
    plan = schedules.corollary_2_1(0.01, dim=8, alpha=0.5, L=3)
    assert len(plan.steps) == 18  # 2 log2(sqrt(8) / 0.01) = 16.3
    assert plan.horizons[3] == pytest.approx(log(2) * 8 * 9 * 8 * 1e4 * 17**2 / 8)
    assert plan.warmup == pytest.approx(36 * (2 * log(100) + log(4)))


def test_alpha_counts_as_at_most_one():
    assert schedules.corollary_2_2(0.1, dim=2, alpha=4, L=5) == schedules.corollary_2_2(
        0.1, dim=2, alpha=1, L=5
    )


def test_theorem_2_2():
    plan = schedules.theorem_2_2(0.1, alpha=0.5, L=2, upsilon=3)
    assert plan.steps[0] == 1 / 16
    assert len(plan.steps) == 11
    assert plan.horizons[1] == pytest.approx(9 * log(16) * 2 * 100 * 100 / 2)
    assert plan.warmup == pytest.approx(4 * log(10) + 2 * log(3))


def test_theorem_2_3():
    plan = schedules.theorem_2_3(1e-3, alpha=0.5, L=2, upsilon=3, step=0.05)
    assert len(plan.steps) == 13
    assert plan.horizons[2] == pytest.approx(9 * log(20) * 2 * 1e6 / 8)
    assert plan.warmup == pytest.approx(2 * log(1000) + log(3))


def test_theorem_2_1():
    plan = schedules.theorem_2_1(
        1e-7, a=1.5, delta=0.75, alpha=0.5, c2=20, c3=80, c4=2, step=1 / 16
    )
    assert len(plan.steps) == 37  # r0 = 10, and log2(1e8) / 0.75 = 35.4
    assert plan.horizons[4] == pytest.approx(4 * 2 * 400 / 64 * log(16) * 1e14 / 32)
    assert plan.warmup == pytest.approx(log(1e7) / 0.375 + 2 * log(10 ** (5 / 3) / 8))


def test_the_large_step_is_the_papers():
    constants = {"dim": 100, "alpha": 0.25, "L": 2.25}
    plan = schedules.large_step(0.1, gradient_bound=sqrt(10), **constants)
    assert plan.steps[0] == pytest.approx(2.25**2 / (4 * 0.25**2))
    assert plan.horizons == schedules.corollary_2_2(0.1, **constants).horizons
    assert schedules.large_step(0.1, gradient_bound=20, **constants).steps[
        0
    ] * plan.sigma2 == pytest.approx(0.25)


def test_a_plan_is_frozen_counts_its_steps_and_prints():
    plan = sl.Plan([0.5, 0.25], [100, 30], 5, 1, source="<b>")
    assert plan.cost == 200 + 120 + 60
    assert "380 gradients" in str(plan)
    assert "&lt;b&gt;" in plan._repr_html_()
    with pytest.raises(dataclasses.FrozenInstanceError):
        plan.warmup = 1


@pytest.mark.parametrize(
    ("make", "culprit"),
    [
        (lambda: sl.Plan([0.5, 0.2], [9, 9], 1), "do not halve"),
        (lambda: sl.Plan([0.5], [9, 9], 1), "1 steps and 2 horizons"),
        (lambda: sl.Plan([0.5], [9], 9), "warm-up"),
        (lambda: sl.Plan([-1], [9], 1), "steps"),
        (lambda: schedules.corollary_2_2(1.5, dim=2, alpha=1, L=1), "eps"),
        (lambda: schedules.corollary_2_2(0.1, dim=2.5, alpha=1, L=1), "dim"),
        (lambda: schedules.corollary_2_1(0.1, dim=2, alpha=3, L=1), "alpha"),
        (lambda: schedules.theorem_2_3(0.1, alpha=1, L=2, upsilon=1, step=0.2), "step"),
        (lambda: schedules.theorem_2_1(0.1, a=2, delta=0.6, alpha=1, c2=1, c3=1, c4=1), "delta"),
    ],
)
def test_bad_constants_are_named(make, culprit):
    with pytest.raises(sl.ModelError, match=culprit):
        make()
