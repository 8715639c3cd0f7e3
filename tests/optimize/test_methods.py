import tomllib
from dataclasses import replace

import numpy as np
import pytest
from support import CAMPAIGNS, SMALL, THESIS, load

import hgdist
from hgdist.optimize.methods import METHODS

PUBLISHED = {
    "two-level": (20.0542, 5),
    "three-level-weak": (19.7868, 7),
    "three-level-strong": (24.2481, 374),
    "eleven-level": (8.2583, 171),
    "hcl-second": (16.674, 147),
    "hcl-third": (0.23255, 893),
    "toda-sixth": (1.9864, 1224),
    "two-level-transfer": (0.53951, 10),
    "toda-transfer": (0.94597, 119),
    "two-level-unfiltered": (0.94668, 204),
    "oscillator-shift": (0.97986, 107),
}
CONSTRAINED = ["lbfgs", "bfgs", "relaxation", "relaxation-search", "gradient", "naive"]


def thesis(name):
    path = CAMPAIGNS / f"{name}.toml"
    return hgdist.load_campaign(path).problem(), tomllib.loads(path.read_text())["optimizer"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [name for name in PUBLISHED if name not in ("three-level-strong", "hcl-third", "toda-sixth")]
)
def test_relaxation_retraces_the_published_run(name):
    problem, settings = thesis(name)
    found = hgdist.maximize(problem, **settings)
    assert (found.status, found.J) == ("converged", pytest.approx(PUBLISHED[name][0], rel=1e-3))
    assert abs(found.iterations - PUBLISHED[name][1]) <= 2
    if name == "two-level-transfer":
        assert round(found.terms["target"], 5) == 0.99894


@pytest.mark.slow
@pytest.mark.parametrize(("name", "iterations"), list(zip(PUBLISHED, (20, 20, 60, 60, 60, 200, 70))))
def test_the_default_method_passes_the_published_value(name, iterations):
    assert PUBLISHED[name][0] < hgdist.maximize(thesis(name)[0], max_iterations=iterations).J


@pytest.mark.slow
@pytest.mark.parametrize(("name", "iterations"), [("two-level-unfiltered", 1000), ("oscillator-shift", 40)])
def test_krotov_is_monotonic(name, iterations):
    found = hgdist.maximize(thesis(name)[0], method="krotov", tolerance=1e-3, max_iterations=iterations)
    assert np.diff(found.history).min() > 0
    assert found.terms["target"] > 0.95


def test_krotov_ends_where_the_gradient_vanishes():
    problem = replace(
        thesis("two-level-unfiltered")[0],
        field=hgdist.Field(penalty=2, guess=lambda t: 0.2 * np.sin(t)),
        target=hgdist.PathTarget(levels=[1], final_weight=0.3),
    )
    krotov, newton = (hgdist.maximize(problem, method=method, tolerance=1e-6) for method in ("krotov", "lbfgs"))
    assert pytest.approx(newton.J, rel=1e-5) == krotov.J


@pytest.mark.parametrize("method", ["krotov-filtered", "krotov-degani"])
def test_the_filtered_krotov_methods_find_an_easy_optimum(method):
    field = hgdist.Field(
        filter=lambda w: 1.0 * (w < 2), guess=lambda w: 0.2 * np.exp(-8 * (w - 1) ** 2), zero_ends=False
    )
    problem = replace(thesis("two-level-unfiltered")[0], field=field)
    found = hgdist.maximize(problem, method=method, max_iterations=200)
    assert pytest.approx(hgdist.maximize(problem).J, rel=0.02) == found.J


@pytest.mark.parametrize("method", [method for method in METHODS if method != "krotov"])
def test_every_method_reports_the_j_of_its_best_field(method, tmp_path):
    problem = load(tmp_path, SMALL).problem()
    found = hgdist.maximize(problem, method=method, max_iterations=10)
    assert found.J == problem.evaluate(found.amplitudes).J == found.history.max()
    assert found.history[0] < found.J or method in ("naive", "krotov-filtered")


def test_a_diverging_method_says_so():
    found = hgdist.maximize(thesis("two-level")[0], method="naive")
    assert (found.status, found.J) == ("stalled", found.history.max())
    assert "does not converge" in found.message


@pytest.mark.parametrize("trials", [1, 3])
@pytest.mark.parametrize("method", CONSTRAINED)
def test_constraints_hold_at_every_time(method, trials, tmp_path):
    problem = load(
        tmp_path,
        SMALL,
        alpha=1e-3,
        field__guess="gauss(w, 1, 0.2)*cos(9*w)",
        field__zero_ends=True,
        field__max_amplitude=0.2,
    ).problem()
    found = hgdist.maximize(problem, method=method, max_iterations=25, trials=trials)
    fine = problem.with_steps(64 * problem.grid.steps).grid
    field = fine.to_signal(fine.resized(found.amplitudes))
    assert field[[0, -1]] == pytest.approx([0, 0], abs=1e-12)
    assert 0.199 < np.abs(field).max() <= 0.2
    assert found.history[0] < found.J


def test_a_bounded_optimum_matches_a_general_solver(tmp_path):
    from scipy.optimize import LinearConstraint, minimize

    problem = load(tmp_path, SMALL, field__max_amplitude=0.15, **THESIS).problem()
    found, space = hgdist.maximize(problem, tolerance=1e-6), problem.space

    def cost(u):
        each = problem.evaluate(space.row(u), gradient=True)
        return -each.J, -space.scaled_gradient(each.gradient)

    bound = LinearConstraint(space.constraints.rows(np.linspace(0, 30, 1500)), -0.15, 0.15)
    polished = minimize(cost, space.scaled(found.amplitudes), jac=True, method="SLSQP", constraints=bound)
    assert pytest.approx(-polished.fun, rel=3e-4) == found.J


@pytest.mark.parametrize("method", ["krotov", "krotov-filtered", "krotov-degani"])
def test_a_method_that_cannot_hold_a_constraint_refuses(method, tmp_path):
    with pytest.raises(hgdist.InputError, match="does not apply here: .* These do: lbfgs, bfgs, relaxation"):
        load(tmp_path, SMALL, field__max_amplitude=0.1, optimizer__method=method)


@pytest.mark.parametrize("method", ["lbfgs", "relaxation"])
def test_stopping_does_not_depend_on_the_size_of_j(method, tmp_path):
    plain = hgdist.maximize(load(tmp_path, SMALL).problem(), method=method, tolerance=1e-2)
    tiny = load(tmp_path, SMALL, alpha=0.1 * 2**-40, target__filter="gauss(w, 2, 0.2)*2**-40").problem()
    scaled = hgdist.maximize(tiny, method=method, tolerance=1e-2)
    assert (scaled.iterations, scaled.J * 2**40) == (plain.iterations, pytest.approx(plain.J))


def test_a_start_without_gradient_and_a_field_that_dies(tmp_path):
    assert hgdist.maximize(load(tmp_path, SMALL, field__guess=0).problem()).J > 1
    dying = hgdist.maximize(load(tmp_path, SMALL, alpha=1e4).problem())
    assert (dying.status, "pays for its cost" in dying.message) == ("converged", True)


def test_the_default_guess_survives_zero_ends(tmp_path):
    problem = load(tmp_path, SMALL.replace('guess = "gauss(w, 1, 0.2)"', "zero_ends = true")).problem()
    assert hgdist.maximize(problem).J > 1


def test_a_zero_guess_moves_where_there_is_a_gradient(tmp_path):
    found = hgdist.maximize(load(tmp_path, SMALL, field__guess=0, system__initial=[1, 1, 1]).problem())
    assert 1.5 * found.history[0] < found.J
