"""Does mixing pay? The paper's Ising circuit on a simulated surface code, at equal device time.

It compares physical runs alone, logical runs alone, both together, and both with the decoder's
confidence. `expected_errors` shows how to get that confidence from your own PyMatching decoder.

Needs the `qec` extra. Run: python examples/surface_code.py [--quick]
"""

import argparse
import warnings
from dataclasses import replace
from functools import partial

import cirq
import matplotlib.pyplot as plt
import numpy as np
import pymatching
import stim
from paper_figures.ising import MAGNETIZATION, trotter_step
from scipy.special import expit
from tabulate import tabulate

from mitiq_mixed import (
    DecodedShots,
    DualExecutor,
    MixedFactory,
    MixedResult,
    simulated_surface_code,
)


def expected_errors(model: stim.DetectorErrorModel, syndromes: np.ndarray) -> np.ndarray:
    """Return the decoder's own guess of the chance that it fails on each syndrome of one window.

    The observable becomes one more detector, which forces the decoder to either logical outcome.
    The gap between the two weights is the log of the odds. Add up a shot's windows, and pass the
    sums to `DecodedShots`, with `calibrated=False`.
    """
    text = str(model.flattened()).replace("L0", f"D{model.num_detectors}")
    decoder = pymatching.Matching.from_detector_error_model(stim.DetectorErrorModel(text))
    unflipped, flipped = (
        decoder.decode_batch(np.c_[syndromes, [outcome] * len(syndromes)], return_weights=True)[1]
        for outcome in (0, 1)
    )
    return expit(-np.abs(flipped - unflipped))


def show_own_decoder() -> None:
    """Set that guess beside the real failures of a small memory."""
    memory = stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=3, rounds=3, after_clifford_depolarization=0.01
    )
    model = memory.detector_error_model(decompose_errors=True)
    syndromes, flips = memory.compile_detector_sampler(seed=1).sample(
        20_000, separate_observables=True
    )
    failed = pymatching.Matching.from_detector_error_model(model).decode_batch(syndromes) != flips
    guessed = expected_errors(model, syndromes).sum()
    print(
        f"A raw gap expects {guessed:.0f} failures in 20,000 windows, and {failed.sum()} occur.\n"
    )


def without_confidence(executor, circuit, shots: int) -> DecodedShots:
    """Run a logical executor as if its decoder were equally sure of every shot."""
    decoded = executor(circuit, shots)
    return DecodedShots(decoded.bits, decoded.qubits, np.ones(shots))


def methods(options) -> dict:
    """Return each method's device, and the one mode that it keeps to, if any."""
    physical, logical = simulated_surface_code(
        physical_error=options.error,
        distances=[options.distance],
        sampled_windows=options.windows,
        seed=1,
    ).modes.values()
    blind = replace(logical, executor=partial(without_confidence, logical.executor))
    plain = DualExecutor(logical=blind, physical=physical)
    return {
        "logical": (plain, "logical"),
        "physical": (plain, "physical"),
        "mixed": (plain, None),
        "mixed, with the confidence": (DualExecutor(logical=logical, physical=physical), None),
    }


def run(circuit, device, budget: float, only: str | None) -> MixedResult:
    """Return the magnetization from one run."""
    factory = MixedFactory(budget=budget, only=only, progress=False)
    with warnings.catch_warnings(action="ignore"):
        factory.run(circuit, device, MAGNETIZATION).reduce()
    return factory.result


def rms(numbers: list[float]) -> float:
    """Return the root of the mean square."""
    return float(np.sqrt(np.mean(np.square(numbers))))


def main(options) -> None:
    """Run every method at every budget, and show its real and its stated error."""
    show_own_decoder()
    circuit = cirq.Circuit(
        [*trotter_step(np.pi / 2 / options.steps).all_operations()] * options.steps
    )
    truth = np.abs(cirq.final_state_vector(circuit)) ** 2 @ np.diag(MAGNETIZATION.matrix()).real
    devices = methods(options)
    noise = {name: mode.noise(circuit) for name, mode in devices["mixed"][0].modes.items()}
    print(f"{options.steps} Trotter steps, p = {options.error:g}, distance {options.distance}.")
    print(f"λ is {noise['logical']:.3g} encoded and {noise['physical']:.3g} bare.\n")

    real, stated = {}, {}
    for name, (device, only) in devices.items():
        results = [
            [run(circuit, device, budget, only) for _ in range(options.repeats)]
            for budget in options.budgets
        ]
        real[name] = [rms([each.value - truth for each in row]) for row in results]
        stated[name] = [rms([each.error for each in row]) for row in results]
    for title, errors in ("RMS error", real), ("Stated error", stated):
        table = {"seconds": options.budgets, **errors}
        print(title, tabulate(table, "keys", floatfmt=["g", *[".2g"] * len(errors)]), sep="\n")

    figure, ax = plt.subplots(figsize=(6, 4), layout="constrained")
    for name, marker in zip(devices, "osD^", strict=True):
        [line] = ax.loglog(options.budgets, real[name], marker=marker, label=name)
        ax.loglog(options.budgets, stated[name], ":", color=line.get_color())
    ax.plot([], [], ":", color="gray", label="the error that each states")
    ax.set(xlabel="device time in seconds", ylabel="RMS error of the magnetization")
    figure.legend(loc="outside upper center", ncols=3, frameon=False, fontsize="small")
    figure.savefig(options.out, dpi=130)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    add = parser.add_argument
    add("--error", type=float, default=0.0005, help="of every physical operation")
    add("--distance", type=int, default=5)
    add("--windows", type=int, default=4_000_000, help="to sample of that code")
    add("--steps", type=int, default=80, help="of the Trotter circuit, as in the paper")
    add("--budgets", type=float, nargs="+", default=[10, 100, 1000], help="in seconds")
    add("--repeats", type=int, default=10)
    add("--out", default="surface_code.png")
    add("--quick", action="store_true", help="a short circuit on a small code, once")
    if parser.parse_args().quick:
        parser.set_defaults(
            error=0.001, distance=3, windows=50_000, steps=2, budgets=[0.1], repeats=1
        )
    main(parser.parse_args())
