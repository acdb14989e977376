"""A model or an argument that `gridbound.decompose` cannot take has its component named."""

import pyomo.environ as pyo
import pytest
from own_models import facility, farmer, newsvendor, solve

import gridbound
from gridbound import InputError
from gridbound.studies import STUDIES

OTHER = farmer()


def unset(model, *value):
    model.p = pyo.Param(mutable=True, within=pyo.Reals)
    for each in value:
        model.p = each
    return model.p


def add(model, **components):
    for name, component in components.items():
        model.add_component(name, component)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (
            lambda m: add(m, bad=pyo.Constraint(expr=m.order * m.loan <= 3)),
            "constraint bad is not l",
        ),
        (lambda m: m.cost.set_value(m.loan**2), "objective cost is not linear"),
        (lambda m: m.cost.set_value(-m.loan), "unbounded: cost falls without limit as loan rises"),
        (lambda m: m.loan.fix(None), "loan is fixed, but has no value"),
        (lambda m: m.funds.set_value(m.loan <= unset(m)), "constraint funds cannot be evaluated"),
        (lambda m: m.funds.set_value(m.loan / unset(m, 0) <= 1), "funds cannot be evaluated"),
        (lambda m: m.cost.deactivate(), "has no active objective"),
        (lambda m: add(m, more=pyo.Objective(expr=m.loan)), "the active objectives cost, more"),
        (lambda m: add(m, one=pyo.SOSConstraint(var=m.sold, sos=1)), r"SOS constraints \(one\)"),
        (
            lambda m: add(m, odd=pyo.Constraint(expr=float("nan") * m.loan <= 1)),
            "constraint odd has NaN",
        ),
        (lambda m: m.funds.set_value(m.loan <= OTHER.acres[0]), "funds has acres.0., which"),
        (lambda m: setattr(m.loan, "domain", pyo.RangeSet(0, 10, 5)), "the domain of loan"),
        (lambda m: [each.fix(0) for each in m.component_data_objects(pyo.Var)], "is empty"),
        (lambda m: None, "the model implies none for order; add them"),
    ],
)
def test_a_model_that_cannot_be_solved_has_its_component_named(spoil, message):
    spoil(model := newsvendor())
    with pytest.raises(InputError, match=message):
        solve(model, method="ga")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": pyo.ConcreteModel()}, "is empty: it has no variables"),
        ({"model": pyo.AbstractModel()}, "create_instance"),
        ({"model": "model.lp"}, "give a Pyomo ConcreteModel"),
        ({"master_vars": "acre"}, "no variable like 'acre'; the nearest is 'acres'"),
        ({"master_vars": [OTHER.fits]}, "master_vars has fits, which is no variable"),
        ({"master_vars": [farmer().acres]}, "acres.0., which is of another model"),
        ({"objectives": [OTHER.acres[0]]}, "acres.0., which is no Objective"),
        ({"check": "yes"}, "give a function"),
    ],
)
def test_a_bad_argument_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        gridbound.decompose(**{"model": OTHER} | arguments)


def test_a_variable_that_is_fixed_outside_its_domain_is_named():
    (model := facility()).open[2].fix(0.5, skip_validation=True)
    assert solve(model).warnings[0].endswith("taken so: open[2] = 0.5")


def test_a_ray_without_a_solution_is_infeasible():
    model = newsvendor()
    model.cost.set_value(-model.loan)
    model.odd = pyo.Constraint(expr=2 * model.order == 3)
    assert solve(model).status == "infeasible"


def test_a_huge_big_m_is_named_where_there_is_no_proof():
    model = facility()
    model.loose = pyo.Constraint(expr=model.ship[0, 1, 2] <= 1e9 * model.open[1])
    result = solve(model, method="branch-and-bound", max_evaluations=2)
    assert result.warnings == ("loose has a big-M of 1e+09; a smaller one makes a proof easier",)


def test_a_users_study_may_still_be_called_model(monkeypatch):
    monkeypatch.setattr(STUDIES, "_entries", dict(STUDIES._entries))
    monkeypatch.setattr(STUDIES, "added", {})
    STUDIES.register("model", STUDIES["dispatch"])
    assert gridbound.solve("model", "matpower:case5").objective == pytest.approx(17_479.8969)
