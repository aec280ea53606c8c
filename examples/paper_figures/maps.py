"""The paper's analytic figures."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.patches import Patch

from mitiq_mixed import plots, theory

GAMMA = np.linspace(0.005, 0.995, 200)
PURPLE, YELLOW = plt.colormaps["viridis"]([0.0, 1.0])


def geometry(gamma=0.25, sigma=0.04):
    """Draw the extreme lines through two error bars, for an all-logical and a mixed pair."""
    figure, axes = plt.subplots(
        1, 2, figsize=(8, 3.2), sharex=True, sharey=True, layout="constrained"
    )
    for ax, name, noise in zip(
        axes, ("All logical", "Mixed"), ([gamma, 2 * gamma], [gamma, 1]), strict=True
    ):
        values, reach = 1 - 0.5 * np.array(noise), np.array([0, 1.1])
        for tilt in ([sigma, -sigma], [-sigma, sigma]):
            ax.plot(reach, np.polyval(np.polyfit(noise, values + tilt, 1), reach), "0.6", lw=1)
        ax.plot(reach, 1 - 0.5 * reach, "k--", lw=1)
        ax.errorbar(noise, values, sigma, fmt="o", color="tab:green", ecolor="tab:red", capsize=3)
        width = theory.geometric_std(noise, shots=1)
        ax.errorbar(0, 1, width * sigma, fmt="D", color="k", capsize=3)
        ax.set(title=f"{name}: ±{width:.3g}σ at zero (γ = {gamma})", xlabel="noise λ / np")
    axes[0].set_ylabel("O(λ)")
    return figure


def runtime_map(orders):
    """Draw the optimal runtime ratio for each order."""
    figure, axes = plt.subplots(
        *_grid(orders), figsize=(9.5, 7), squeeze=False, layout="constrained"
    )
    for ax, order in zip(axes.flat, orders, strict=True):
        plots.advantage(order=order, ax=ax)
    return figure


def mse_maps(orders):
    """Draw the sign of MSE_L − MSE_mix at equal shots."""
    figure, axes = _panels(*_grid(orders), size=(7.5, 6), ylabel="η = C N / σ²")
    eta = np.geomspace(1, 1e7, 200)
    for ax, order in zip(axes.flat, orders, strict=True):
        _who_wins(ax, eta, theory.mse_ratio(GAMMA, order, eta[:, None]), f"K = {order}")
    return figure


def condition_maps(orders, gate_counts=(10, 100, 1000), logical_shots=10_000, threshold=0.01):
    """Draw the MSE condition for O(λ) = exp(−λ), with p = γ·p_th and σ = 1."""
    figure, axes = _panels(
        len(gate_counts), len(orders), size=(10, 7), ylabel=r"α = $N_{mix} / N_L$"
    )
    alpha = np.geomspace(1e-3, 10, 200)
    for row, gates in zip(axes, gate_counts, strict=True):
        for ax, order in zip(row, orders, strict=True):
            physical = np.outer(gates * GAMMA * threshold, np.arange(1, order + 2))
            root_c = theory.leading_bias(physical, theory.exponential_coefficient(order))
            eta = root_c**2 * logical_shots
            ratio = theory.mse_ratio(GAMMA, order, eta, shot_ratio=alpha[:, None])
            _who_wins(ax, alpha, ratio, f"n = {gates:,}, K = {order}")
    return figure


def fixed_time_mse(orders, gamma=0.1, noise=0.5, time_ratio=0.01):
    """Draw MSE(T) = B² + σ²R²/T for O(λ) = exp(−λ), with σ = 1."""
    figure, ax = plt.subplots(figsize=(6.4, 4), layout="constrained")
    runtime = np.geomspace(1e2, 1e9, 200)
    for order in orders:
        scales = np.arange(1, order + 2)
        designs = noise * np.array(theory.design_noise(gamma, order))
        times = scales, [1, *time_ratio * scales[1:]]
        for name, style, points, shot_time in zip(
            ("all logical", "mixed"), ("--", "-"), designs, times, strict=True
        ):
            bias = theory.leading_bias(points, theory.exponential_coefficient(order))
            mse = bias**2 + theory.optimal_variance(points, shot_time, runtime)
            ax.loglog(runtime, mse, style, color=f"C{order - 1}", label=f"{name}, K = {order}")
    ax.set(xlabel=r"device time $T / \tau_L$", ylabel="MSE")
    ax.set_title(rf"γ = {gamma}, np = {noise}, $\tau_p / \tau_L$ = {time_ratio}")
    figure.legend(loc="outside center right", frameon=False, fontsize="small")
    return figure


def _grid(orders):
    return (2, 2) if len(orders) == 4 else (1, len(orders))


def _panels(rows, columns, size, ylabel):
    figure, axes = plt.subplots(
        rows, columns, figsize=size, squeeze=False, sharex=True, sharey=True, layout="constrained"
    )
    figure.supxlabel("error suppression γ")
    figure.supylabel(ylabel)
    key = [
        Patch(color=YELLOW, label="mixed has the smaller MSE"),
        Patch(color=PURPLE, label="all-logical has the smaller MSE"),
    ]
    figure.legend(handles=key, loc="outside upper center", ncols=2, frameon=False)
    return figure, axes


def _who_wins(ax, heights, mse_ratio, title):
    decades = np.log10(mse_ratio)
    ax.contourf(GAMMA, heights, decades, [-99, 0, 99], colors=[PURPLE, YELLOW])
    ax.set(yscale="log", title=title)
