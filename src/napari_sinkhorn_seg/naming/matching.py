"""Soft one-to-one matching in which a cell may have no name and a neuron may be absent."""

import numpy as np


def sinkhorn(odds: np.ndarray, rounds: int = 8) -> tuple[np.ndarray, np.ndarray]:
    """Scale (..., N, K) odds of a pair against leaving both alone into a plan.

    Returns the plan, whose rows and columns sum to at most 1, and its log evidence (...).
    """
    free_neurons = np.ones((*odds.shape[:-2], odds.shape[-1], 1), odds.dtype)
    for _ in range(rounds):
        free_cells = 1 / (1 + odds @ free_neurons)
        free_neurons = 1 / (1 + odds.mT @ free_cells)
    plan = odds * free_cells
    plan *= free_neurons.mT
    evidence = -np.log(free_cells).sum(axis=(-2, -1))
    evidence -= (np.log(free_neurons) + 1 - free_neurons).sum(axis=(-2, -1))
    return plan, evidence


def propagate(odds: np.ndarray, rounds: int = 15) -> tuple[np.ndarray, np.ndarray]:
    """Sinkhorn's scaling with each pair's own share left out of the sums: belief propagation.

    Its plan is much nearer to the true marginals of a one-to-one matching than Sinkhorn's is.
    Takes and returns the same as `sinkhorn`, for one (N, K) problem.
    """
    offers = odds
    for _ in range(rounds):
        claims = odds / (1 + offers.sum(axis=1, keepdims=True) - offers)
        offers = odds / (1 + claims.sum(axis=0) - claims)
    cell_totals = 1 + offers.sum(axis=1, keepdims=True)
    plan = offers / cell_totals
    evidence = np.log(cell_totals).sum() + np.log1p(claims.sum(axis=0)).sum()
    return plan, evidence + np.log1p(-np.minimum(plan, 1 - 1e-12)).sum()
