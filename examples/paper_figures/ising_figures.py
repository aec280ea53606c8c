"""The figures of the Ising experiment."""

import matplotlib.pyplot as plt
import numpy as np
from mitiq import zne
from mitiq.zne.scaling import fold_global

from mitiq_mixed import MixedFactory, plots
from paper_figures.ising import DATA_SETS, LADDER, MAGNETIZATION, device_time, rms

COLORS = ["#D55E00", "#0072B2", "#009E73", "0.15", "#56B4E9"]


def cluster():
    """Draw the six spins and their couplings."""
    figure, ax = plt.subplots(figsize=(3.2, 2.2), layout="constrained")
    places = np.array([(spin % 3, -(spin // 3)) for spin in range(6)])
    for edge in LADDER:
        ax.plot(*places[list(edge)].T, "k")
    for spin, place in enumerate(places, 1):
        circle = {"boxstyle": "circle, pad=0.5", "facecolor": "w"}
        ax.text(*place, spin, ha="center", va="center", bbox=circle)
    ax.set(title="The cluster (inferred)", aspect="equal", xlim=(-0.3, 2.3), ylim=(-1.3, 0.3))
    ax.set_axis_off()
    return figure


def error_distribution(errors):
    """Draw a histogram of the errors of each method."""
    figure, axes = plt.subplots(
        len(errors), figsize=(5.6, 6), sharex=True, sharey=True, layout="constrained"
    )
    reach = max(np.abs(sampled).max() for sampled in errors.values())
    for ax, color, (name, sampled) in zip(axes, COLORS, errors.items(), strict=True):
        ax.hist(sampled, np.linspace(-reach, reach, 62), color=color)
        text = f"{name}\ntime {device_time(name):,.0f}, RMSE {rms(sampled):.4f}"
        ax.text(0.02, 0.92, text, va="top", fontsize="small", transform=ax.transAxes)
    axes[-1].set_xlabel("estimate − noise-free magnetization")
    figure.supylabel("runs", fontsize="medium")
    return figure


def variance_factors(experiment):
    """Draw the variance factor of each of the paper's data sets."""
    figure, ax = plt.subplots(figsize=(4.6, 3.2), layout="constrained")
    factors = [experiment.expected(name)[2] for name in DATA_SETS]
    ax.bar_label(ax.bar(list(DATA_SETS), factors, color=COLORS), fmt="%.3f")
    ax.set(ylabel="variance factor F", ylim=(0, 6))
    return figure


def one_result(experiment):
    """Draw `MixedFactory` on the full circuit from |000000⟩, with an hour of the device."""
    factory = MixedFactory(budget=3600, progress=False)
    zne.execute_with_zne(
        experiment.circuit,
        experiment.device,
        MAGNETIZATION,
        factory=factory,
        scale_noise=fold_global,
    )
    ax = plots.result(factory.result, true_value=experiment.ideal[0])
    ax.set_ylabel("magnetization")
    return ax.figure
