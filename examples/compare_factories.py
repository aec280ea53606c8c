"""`MixedFactory` beside the best of Mitiq's factories, each with the same device time.

It prints every contender's error, and draws the picture of the README. At each budget, Mitiq's best
is picked in hindsight among its linear, Richardson, polynomial and exponential fits and no fit.

Run: python examples/compare_factories.py [--quick]
"""

import argparse

import cirq
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.ticker import LogLocator, NullFormatter
from mitiq import Observable, PauliString

from mitiq_mixed import compare, simulated_device

MITIQS = ["unmitigated", "LinearFactory", "RichardsonFactory", "PolyFactory", "ExpFactory"]
CURVES = {  # the contenders of which each curve is the best, and its style
    "Mitiq's best, physical runs": ([f"{name} (physical)" for name in MITIQS], "C1o--"),
    "Mitiq's best, logical runs": ([f"{name} (logical)" for name in MITIQS], "C0s--"),
    "MixedFactory, both": (["MixedFactory"], "kD-"),
}


def draw(comparison, budgets, path):
    """Draw each curve's least RMS error against the device time, and print it."""
    figure, ax = plt.subplots(figsize=(6, 3.2), layout="constrained")
    for label, (names, style) in CURVES.items():
        rows = [row for row in comparison.rows if row.name in names and row.rmse is not None]
        errors = [min(row.rmse for row in rows if row.budget == budget) for budget in budgets]
        ax.loglog(budgets, errors, style, label=label)
        print(f"{label:<28}", *(f"{error:.4f}" for error in errors))
    ax.set(xlabel="device time in seconds", ylabel="RMS error")
    ax.set_title("A simulated device, whose code is 10 times quieter and 100 times slower", size=9)
    ax.yaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
    ax.yaxis.set_major_formatter("{x:g}")
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False)
    figure.savefig(path, dpi=130)


def main(options):
    qubits = cirq.LineQubit.range(4)
    layer = [cirq.rx(0.25).on_each(qubits), map(cirq.ZZ**0.1, qubits, qubits[1:])]
    circuit = cirq.Circuit(layer) * 10
    observable = Observable(PauliString("ZIII"), PauliString("IZZI", coeff=0.5))
    state = circuit.final_state_vector()
    ideal = np.vdot(state, observable.matrix(range(4)) @ state).real

    # Error correction cuts the noise tenfold, and makes a shot a hundred times slower.
    device = simulated_device(
        gate_error=0.02, gamma=0.1, logical_shot_time=0.1, physical_shot_time=0.001, seed=1
    )
    comparison = compare(
        circuit,
        device,
        observable,
        budget=options.budgets,
        true_value=ideal,
        repeats=options.repeats,
        contenders=["paper's design", *(name for names, _ in CURVES.values() for name in names)],
        asymptote=0,  # for Mitiq's exponential fit and for ours alike
    )
    print(comparison, end="\n\n")
    draw(comparison, options.budgets, options.out)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    add = parser.add_argument
    add("--budgets", type=float, nargs="+", default=[1e2, 1e3, 1e4, 1e5], help="in seconds")
    add("--repeats", type=int, default=40, help="runs of each contender at each budget")
    add("--out", default="comparison.png", help="the picture to write")
    add("--quick", action="store_true", help="one budget, twice")
    if parser.parse_args().quick:
        parser.set_defaults(budgets=[100], repeats=2)
    main(parser.parse_args())
