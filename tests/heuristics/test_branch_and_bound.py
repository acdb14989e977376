"""The engine on a toy that has nothing to do with grids."""

from math import inf

import pytest
from hypothesis import given
from hypothesis import strategies as st
from knapsack import Flips, Knapsack

from gridbound.decomposition.bounding.turns import Turns
from gridbound.decomposition.budget import Budget
from gridbound.decomposition.search import search
from gridbound.heuristics.branch_and_bound import Bounded, BranchAndBound, Node, TreeSettings
from gridbound.heuristics.local_search import IteratedLocalSearch


def tree_of(problem, fail_at=inf, failure=RuntimeError, **settings):
    """A node decides the first few items, and the rest are taken at their best rate."""
    calls = []

    def branch(node, cutoff):
        return [Node(node.bound, (*node.state, bit)) for bit in (1, 0)]

    def bound(node, cutoff):
        calls.append(node)
        if len(calls) >= fail_at:
            raise failure("on purpose")
        decided = len(node.state)
        cost = float(problem.costs[:decided] @ node.state)
        if decided == len(problem.costs):
            is_enough = problem.weights @ node.state >= problem.needed
            return Bounded(Node(cost if is_enough else inf, node.state), node.state, "close")
        lacking = max(problem.needed - problem.weights[:decided] @ node.state, 0)
        rate = (problem.costs / problem.weights)[decided:].min()
        return Bounded(Node(cost + lacking * rate, node.state))

    return BranchAndBound(Node(0, ()), branch, bound, TreeSettings(**settings))


@given(
    st.integers(0, 999),
    st.sampled_from(["depth-first", "best-first"]),
    st.sampled_from([3, 10**6]),
    st.sampled_from([1, 7]),
)
def test_the_bound_holds_throughout_and_ends_at_the_optimum(seed, order, max_open, turn):
    problem = Knapsack(seed, items=8)
    tree = tree_of(problem, search=order, max_open=max_open, nodes_a_turn=turn)
    found = search(tree, problem, Budget(), workers=1)
    assert (found.ending, found.objective) == ("proof", problem.optimum())
    assert found.bound == pytest.approx(problem.optimum())
    assert found.bound <= problem.optimum()
    assert problem.costs @ tree.incumbent == found.objective


def test_best_first_takes_fewer_nodes():
    problem = Knapsack(items=14)
    trees = [tree_of(problem, search=order) for order in ("best-first", "depth-first")]
    for tree in trees:
        search(tree, problem, Budget(), workers=1)
    assert trees[0].nodes < trees[1].nodes


@pytest.mark.parametrize("order", ["depth-first", "best-first"])
@pytest.mark.parametrize("nodes", [1, 12, 40])
def test_an_allowance_counts_nodes(order, nodes):
    problem = Knapsack()
    tree = tree_of(problem, search=order)
    tree.allowance = nodes
    found = search(tree, problem, Budget(), workers=1)
    assert tree.nodes == nodes
    assert 0 < found.bound < problem.optimum()
    assert (tree.incumbent is None) == (nodes == 1)


@pytest.mark.parametrize("failure", [RuntimeError, KeyboardInterrupt])
@pytest.mark.parametrize("fail_at", [1, 2, 15])
def test_a_node_that_is_lost_stays_in_the_bound(failure, fail_at):
    problem = Knapsack()
    found = search(tree_of(problem, fail_at, failure), problem, Budget(), workers=1)
    assert found.ending != "proof"
    assert found.bound < problem.optimum()
    assert len(found.warnings) == (failure is RuntimeError)


def test_it_proves_that_nothing_is_feasible():
    problem = Knapsack(items=4)
    problem.needed = 1000
    found = search(tree_of(problem), problem, Budget(), workers=1)
    assert (found.ending, found.bound) == ("proof", inf)


def test_a_search_beside_it_saves_nodes():
    problem = Knapsack(items=14)
    alone, helped = (tree_of(problem, nodes_a_turn=5) for _ in range(2))
    search(alone, problem, Budget(), workers=1)
    both = Turns(IteratedLocalSearch(Flips(14), seed=0), helped, quota=50)
    found = search(both, problem, Budget(), workers=1)
    assert (found.ending, found.objective) == ("proof", problem.optimum())
    assert helped.nodes < alone.nodes
