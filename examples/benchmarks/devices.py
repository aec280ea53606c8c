"""Seeded devices of several kinds, each with the exact response of one circuit in every mode.

| Kind | Its modes |
|---|---|
| `one_curve` | The paper's: the logical mode has the physical mode's errors, only rarer. |
| `correcting` | Slow logical modes with other errors. Noise is stated as a sum over gates. |
| `detecting` | The post-selected [[6, 4, 2]] code. Noise is stated as a mirror circuit shows it. |
| `damping` | Both modes relax towards 0, at rates that differ from the stated ones. |
| `cancelling` | A sum of parts of either sign, each fading at its own rate in each mode. |
| `calibrated`, `raw` | The same, with a decoder that rates each shot, rightly or by guessing. |
| `bare` | One device with no code, in a run that may twirl it and correct its readout. |
| `elsewhere` | One device measured once, with readout error, drift and coherent errors unstated. |
"""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from workloads import (
    CIRCUITS,
    I2,
    STOCHASTIC,
    X,
    Y,
    Z,
    error,
    evolve,
    observables,
    outcomes,
    rotation,
    superoperator,
)

ODD_SCALES = (1, 3, 5, 7, 9, 13, 17, 23, 31, 41)
PUBLISHED_SCALES = ((1, 3), (1, 3, 5), (1, 2, 3), (1, 2, 3), (1, 1.2, 1.6), np.arange(1, 5.1, 0.5))
"""The scale factors that experiments commonly use."""

ANY_SIGNAL = 0.35
"""The share of observables that are taken blindly, as in a sweep, and not for their signal."""


@dataclass(frozen=True)
class Decoder:
    """A decoder that works through independent windows, and the value that its failures spoil."""

    share: np.ndarray  # of the windows, at each level of confidence
    stated: np.ndarray  # the probability of failure that it gives to each level
    failing: np.ndarray  # the real one
    windows: int  # in an unfolded shot
    parts: np.ndarray  # of the value
    loss: np.ndarray  # the share of each part that one failure takes
    calibrated: bool

    def weighted(self, t, scale):
        """Return, for shots weighted by exp(−t·e), the mean weight, the mean e, and the value."""
        tilted = self.share * np.exp(-np.multiply.outer(t, self.stated))
        norm, windows = tilted.sum(axis=-1), self.windows * scale
        left = 1 - np.multiply.outer(tilted @ self.failing / norm, self.loss)
        return norm**windows, windows * (tilted @ self.stated) / norm, left**windows @ self.parts


@dataclass(frozen=True)
class Response:
    """One mode: for each scale a kept shot's mean and variance, and what its user would state."""

    scales: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    kept: np.ndarray
    noise: float
    shot_time: float
    noise_offset: float = 0.0
    offset_uncertainty: float = 0.0
    readout_corrected: bool = False
    twirled: bool = False
    decoder: Decoder | None = None


@dataclass(frozen=True)
class Device:
    """A circuit and an observable on a device. The physical mode comes last."""

    kind: str
    channel: str
    ideal: float
    identity: float  # the observable's value in the fully mixed state
    bounds: tuple[float, float]
    modes: dict[str, Response]
    mismatch: float | None = None
    counts_faults: bool = False  # whether the physical noise is known as a sum of gate errors


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def zero_state(n):
    state = np.zeros((4,) * n, dtype=complex)
    state.flat[0] = 1
    return state


def superoperators(gates):
    return [(superoperator([unitary]), qubits) for unitary, qubits in gates]


def with_errors(perfect, errors):
    """Return the noisy gates, and their noisy inverses in the same order."""
    return [
        [(e @ change(gate), q) for (gate, q), e in zip(perfect, errors, strict=True)]
        for change in (np.asarray, lambda gate: gate.conj().T)
    ]


def fold_states(start, forward, backward, scales, local, evolve=evolve):
    """Yield the final state at each odd scale, folding gate by gate or the whole circuit."""
    state, reached = evolve(start, forward), 1
    for scale in scales:
        if local:
            yield evolve(start, fold_gates(forward, forward, backward, [scale // 2] * len(forward)))
        else:
            state = evolve(state, (backward[::-1] + forward) * ((scale - reached) // 2))
            reached = scale
            yield state


def fold_gates(circuit, forward, backward, folds):
    """Follow each gate of `circuit` with its number of `folds`."""
    rows = zip(circuit, forward, backward, folds, strict=True)
    return [(np.linalg.matrix_power(f @ b, k) @ g, q) for (g, q), (f, _), (b, _), k in rows]


def response(probabilities, values, scales, **stated):
    """Return a mode's response, from each scale's probabilities of the outcomes that are kept."""
    probabilities = np.array(probabilities)
    kept = probabilities.sum(axis=1)
    mean = probabilities @ values / kept
    variance = np.maximum(probabilities @ values**2 / kept - mean**2, 1e-12)
    return Response(np.array(scales, dtype=float), mean, variance, np.minimum(kept, 1), **stated)


class Experiment:
    """A circuit and an observable. Most often, that is one which has a signal."""

    def __init__(self, rng, circuit, gates, n):
        self.gates, self.n, self.local = gates, n, rng.random() < 0.5
        self.perfect = superoperators(gates)
        final = evolve(zero_state(n), self.perfect)
        choices = observables(rng, n, circuit)[: 1 if rng.random() < ANY_SIGNAL else None]
        self.basis, self.values = max(
            choices, key=lambda pair: abs(outcomes(final, pair[0]) @ pair[1] - pair[1].mean())
        )
        self.ideal = float(outcomes(final, self.basis) @ self.values)

    @classmethod
    def draw(cls, rng):
        circuit, n = rng.choice(list(CIRCUITS)), int(rng.integers(3, 6))
        return cls(rng, circuit, CIRCUITS[circuit](rng, n), n)

    def run(self, errors, scales, readout=I2, **stated):
        gates = with_errors(self.perfect, errors)
        states = fold_states(zero_state(self.n), *gates, scales, self.local)
        return response([self.read(s, readout) for s in states], self.values, scales, **stated)

    def read(self, state, readout):
        return reduce(np.kron, [readout] * self.n) @ outcomes(state, self.basis)

    def errors(self, channel, noise, weights=1.0):
        """Return each gate's error, given the sum of their probabilities."""
        shares = np.ones(len(self.gates)) * weights
        return [
            error(channel, min(p, 0.75), len(qubits))
            for p, (_, qubits) in zip(noise * shares / shares.sum(), self.gates, strict=True)
        ]

    def on(self, kind, channel, modes, mismatch=None):
        bounds = float(self.values.min()), float(self.values.max())
        return Device(kind, channel, self.ideal, self.values.mean(), bounds, modes, mismatch)


def readout_error(rng, p):
    """Return a qubit's confusion matrix. A 1 is misread more often than a 0."""
    up, down = p * (1 + rng.uniform(0, 0.7) * np.array([-1, 1]))
    return np.array([[1 - up, down], [up, 1 - down]])


def one_curve(rng, channel):
    experiment = Experiment.draw(rng)
    noise, gamma = log_uniform(rng, 0.1, 5), log_uniform(rng, 0.01, 0.7)
    modes = {
        name: experiment.run(experiment.errors(channel, p), ODD_SCALES, noise=p, shot_time=time)
        for name, p, time in [
            ("logical", gamma * noise, 1.0),
            ("physical", noise, log_uniform(rng, 0.001, 1)),
        ]
    }
    return experiment.on("one curve", channel, modes, mismatch=0.0)


def correcting(rng, channel, distances=None):
    """Return a device with one logical mode, or with one for each of the code's `distances`."""
    experiment = Experiment.draw(rng)
    noise, gamma = log_uniform(rng, 0.2, 4), log_uniform(rng, 0.03, 0.4)
    entangling = np.array([len(qubits) == 2 for _, qubits in experiment.gates])
    # In either mode, the errors may fall evenly or mostly on one kind of gate.
    bare, encoded = (np.where(entangling, rng.choice(r), 1.0) for r in ([1, 1, 10], [1, 1, 4, 0.3]))
    logical_channel = rng.choice(["depolarizing", "depolarizing", "flips", "flips", "biased"])
    readout = readout_error(rng, log_uniform(rng, 0.001, 0.02)) if rng.random() < 0.3 else I2
    modes = {}
    for step, distance in enumerate(distances or [3]):
        p = noise * gamma * max(gamma, 0.2) ** step
        modes[f"d{distance}" if distances else "logical"] = experiment.run(
            experiment.errors(logical_channel, p, encoded),
            ODD_SCALES[: 7 if distances else rng.integers(4, 9)],
            noise=p,
            shot_time=(distance / 3) ** 2,
        )
    modes["physical"] = experiment.run(
        experiment.errors(channel, noise, bare),
        ODD_SCALES[:8],
        readout,
        noise=noise,
        shot_time=log_uniform(rng, 0.002, 0.2),
        readout_corrected=readout is I2 and rng.random() < 0.3,
    )
    return experiment.on("correcting", channel, modes)


def damping(rng, _):
    """Return a device whose curves can turn, as damping pumps the state towards all zeros."""
    experiment = Experiment.draw(rng)
    noise, gamma = log_uniform(rng, 0.3, 4), log_uniform(rng, 0.03, 0.4)
    modes = {
        name: experiment.run(
            experiment.errors("damping", p * rng.lognormal(0, 0.15)),
            ODD_SCALES[:8],
            noise=p,
            shot_time=time,
        )
        for name, p, time in [
            ("logical", gamma * noise, 1.0),
            ("physical", noise, log_uniform(rng, 0.002, 0.2)),
        ]
    }
    return experiment.on("damping", "damping", modes)


def parts_device(rng, kind, decoder=None):
    """Return a device on which a value between −1 and 1 is a sum of decays."""
    count, scales = rng.integers(2, 6), np.array(ODD_SCALES[: rng.integers(4, 8)], dtype=float)
    signs = np.where(rng.random(count) < 0.3, -1, 1)
    parts = rng.dirichlet(np.ones(count)) * signs * rng.uniform(0.3, 1)
    loss, noise = rng.uniform(0.1, 2, count), log_uniform(rng, 0.03, 0.8)
    gamma, bare_loss = log_uniform(rng, 0.05, 0.5), loss * rng.lognormal(0, 0.35, count)
    if decoder and rng.random() < 0.25:  # a wide circuit, most of whose errors miss the observable
        share = log_uniform(rng, 0.05, 1)
        loss, bare_loss = share * loss, share * bare_loss

    def mode(mean, **stated):
        return Response(scales, mean, 1 - mean**2, np.ones_like(mean), **stated)

    mean = np.exp(-np.outer(scales * noise, loss)) @ parts
    if decoder:
        share, _, failing = decoder[:3]
        windows = max(round(noise / (share @ failing)), 1)
        decoder = Decoder(*decoder[:3], windows, parts, loss, decoder[3])
        mean = np.array([decoder.weighted(0.0, scale)[2] for scale in scales])
    modes = {
        "logical": mode(mean, noise=noise, shot_time=1.0, decoder=decoder),
        "physical": mode(
            np.exp(-np.outer(scales * noise / gamma, bare_loss)) @ parts,
            noise=noise / gamma,
            shot_time=log_uniform(rng, 0.002, 0.2),
        ),
    }
    return Device(kind, "parts", float(parts.sum()), 0.0, (-1.0, 1.0), modes)


def cancelling(rng, _):
    return parts_device(rng, "cancelling")


def confidence_levels(rng):
    """Return levels of a decoder's log odds, the share of windows at each, and their failures.

    Log odds that are right and normal have a variance of twice their mean.
    """
    mean, odds = rng.uniform(9, 22), np.arange(0.25, 30, 0.5)
    share = np.exp(-((odds - mean) ** 2) / (4 * mean)) * (1 + np.exp(-odds))
    return odds, share / share.sum(), 1 / (1 + np.exp(odds))


def with_unseen(share, failing, unseen):
    """Spread a share of the failures evenly over all windows."""
    return (1 - unseen) * failing + unseen * (share @ failing)


def calibrated(rng, _):
    _, share, failing = confidence_levels(rng)
    failing = with_unseen(share, failing, log_uniform(rng, 0.003, 0.3))
    return parts_device(rng, "calibrated", (share, failing, failing, True))


def raw(rng, _):
    """Return a device whose decoder is too sure or too shy, and blind to some errors or to all."""
    odds, share, failing = confidence_levels(rng)
    stated = 1 / (1 + np.exp(odds * rng.lognormal(0, 0.2)))
    unseen = 1.0 if rng.random() < 0.1 else log_uniform(rng, 0.005, 0.8)
    if unseen == 1:  # its confidence is mere noise, of any size
        stated *= rng.lognormal(0, 1.5)
    return parts_device(rng, "raw", (share, stated, with_unseen(share, failing, unseen), False))


def pauli_rotations(rng):
    """Return the name of a circuit on four qubits, and its gates as (Pauli, angle, qubits)."""
    circuit = rng.choice(["trotter", "qaoa", "variational"])
    bonds = [(q, (q + 1) % 4) for q in range(4 if circuit == "qaoa" else 3)]
    plus = [(P, np.pi / 2, (q,)) for q in range(4) for P in (X, Z)]
    gates, layers = plus * (circuit == "qaoa"), rng.integers(1, 4 if circuit == "qaoa" else 7)
    coupling, field = rng.uniform(0.3, 2.5, 2) / (layers + 1)
    for layer in range(layers):
        if circuit == "qaoa":
            ramp = (layer + 0.5) / layers
            coupling, field = rng.uniform(1, 1.8) * ramp, -rng.uniform(1, 1.8) * (1 - ramp)
        gates += [(Z, coupling, bond) for bond in bonds]
        if circuit == "variational":
            gates += [(P, 0.6 * rng.normal(), (q,)) for q in range(4) for P in (X, Z)]
        else:
            gates += [(X, field, (q,)) for q in range(4)]
    return circuit, gates


def detecting(rng, channel):
    """Return a device whose logical mode is the [[6, 4, 2]] code."""
    circuit, rotations = pauli_rotations(rng)
    bare = [(rotation(reduce(np.kron, [P] * len(q)), a), q) for P, a, q in rotations]
    # Qubits 4 and 5 are the code's top and bottom. Logical X is X·X₄, and logical Z is Z·Z₅.
    encoded = [
        (rotation(np.kron(P, P), a), (*q, 4 if P is X else 5)[:2]) for P, a, q in rotations
    ]  # fmt: skip
    experiment = Experiment(rng, circuit, bare, 4)
    p, single_share = log_uniform(rng, 0.001, 0.012), rng.choice([0.03, 0.1, 0.3])
    misread = rng.uniform(0.3, 1.5) * p
    readout = np.array([[1 - misread, misread], [misread, 1 - misread]])

    bits = np.array(list(np.ndindex((2,) * 6)))
    ket, bra = np.divmod(np.indices((4,) * 6), 2)
    even = (ket.sum(axis=0) % 2 == 0) & (bra.sum(axis=0) % 2 == 0)
    ghz = np.zeros((4,) * 6, dtype=complex)
    ghz[tuple(np.arange(4) for _ in range(6))] = 0.5
    ghz = evolve(ghz, [(error("depolarizing", p, 1), (q,)) for q in range(6)])

    between_checks = rng.choice([10, 20, 40, 1000])

    def run_encoded(state, operations):
        """Run gates, and keep the part of the state that passes every check of the stabilisers."""
        for first in range(0, len(operations), between_checks):
            state = evolve(state, operations[first : first + between_checks])
            for flip in (1, 2):  # X on the bra or on the ket of every qubit
                state = (state + state[np.ix_(*[np.arange(4) ^ flip] * 6)]) / 2
            state = state * even
        return state

    def read_encoded(state, basis):
        partner = 5 if basis is I2 else 4
        read = reduce(np.kron, [readout] * 6) @ outcomes(state, basis) * (bits.sum(axis=1) % 2 == 0)
        return np.bincount((bits[:, :4] ^ bits[:, [partner]]) @ [8, 4, 2, 1], read)

    def read_bare(state, basis):
        return reduce(np.kron, [readout] * 4) @ outcomes(state, basis)

    modes, spins = {}, (1 - 2 * np.array(list(np.ndindex((2,) * 4)))).mean(axis=1)
    for name, gates, start, run, read, scales in [
        ("logical", encoded, ghz, run_encoded, read_encoded, ODD_SCALES[: rng.integers(4, 6)]),
        ("physical", bare, zero_state(4), evolve, read_bare, ODD_SCALES[:8]),
    ]:
        errors = [
            error(channel, p * (1 if len(q) == 2 else single_share), len(q)) for _, q in gates
        ]
        if channel != "depolarizing":  # no real gate is free of the other errors
            errors = [e @ error("depolarizing", p / 2, 2) if len(e) == 16 else e for e in errors]
        forward, backward = with_errors(superoperators(gates), errors)
        empty, mirrored = (read(s, I2) for s in (start, run(start, forward + backward[::-1])))
        offset, total = (-np.log(shown @ spins / shown.sum()) for shown in (empty, mirrored))
        states = fold_states(start, forward, backward, scales, experiment.local, run)
        modes[name] = response(
            [read(state, experiment.basis) for state in states],
            experiment.values,
            scales,
            noise=max(total - offset, 1e-5) / 2,
            shot_time=1.0 if name == "logical" else rng.uniform(0.2, 0.6),
            noise_offset=offset,
            offset_uncertainty=0.35 * offset,
        )
    return experiment.on("detecting", channel, modes)


def unsteady_response(rng, channel, scales, noise, *, drift, excess, coherent, readout):
    """Return an experiment and its response on uneven qubits, at scales that need not be whole.

    Each point's noise is off by the share `drift`. Folds are `excess` times as noisy as the gates
    that they repeat. If `coherent`, each pair's gate has a small rotation of its own, the same in
    its inverse.
    """
    experiment = Experiment.draw(rng)
    gates, count = experiment.gates, len(experiment.gates)
    quality = {qubits: rng.lognormal(0, 0.5) for qubits in sorted({q for _, q in gates})}
    weights = np.array([quality[q] * (10 if len(q) == 2 else 1) for _, q in gates])
    angle = np.sqrt(noise / count) * log_uniform(rng, 0.1, 1) * coherent
    turns = {
        qubits: superoperator([np.kron(*(rotation(P, angle * rng.normal()) for P in axes))])
        for qubits in sorted({q for _, q in gates if len(q) == 2})
        for axes in [[(X, Y, Z, Z)[k] for k in rng.integers(4, size=2)]]
    }

    def noisy_gates(level):
        errors = zip(experiment.errors(channel, level, weights), gates, strict=True)
        return with_errors(
            experiment.perfect, [e @ turns.get(q, np.eye(4)) for e, (_, q) in errors]
        )

    probabilities = []
    for scale in scales:
        # Small gains come from amplifying the noise itself, and the others from folds.
        gain, folded = (scale, 1) if max(scales) < 2 else (1, scale)
        level = noise * gain * rng.lognormal(0, drift)
        forward, backward = noisy_gates(level)
        circuit = forward if excess == 1 else noisy_gates(level / excess)[0]
        whole, part = divmod(round((folded - 1) / 2 * count), count)
        if experiment.local:
            circuit = fold_gates(
                circuit, forward, backward, whole + (rng.permutation(count) < part)
            )
        else:
            tail = backward[::-1][:part] + forward[count - part :]
            circuit = circuit + (backward[::-1] + forward) * whole + tail
        probabilities.append(experiment.read(evolve(zero_state(experiment.n), circuit), readout))
    physical = response(probabilities, experiment.values, scales, noise=noise, shot_time=1.0)
    return experiment, physical


def bare(rng, channel):
    """Return a device with no code, as a run finds it. Corrected readout keeps a few percent."""
    twirled, corrected = rng.random() < 0.3, rng.random() < 0.6
    misread = log_uniform(rng, 0.003, 0.04) * (rng.random() < 0.7)
    experiment, physical = unsteady_response(
        rng,
        "biased" if twirled and channel == "damping" else channel,
        ODD_SCALES[:6],
        log_uniform(rng, 0.05, 3),
        drift=log_uniform(rng, 1e-4, 0.01),
        excess=1,
        coherent=not twirled and rng.random() < 0.15,
        readout=readout_error(rng, misread * (rng.normal(0, 0.03) if corrected else 1)),
    )
    physical = replace(physical, twirled=twirled, readout_corrected=corrected)
    device = experiment.on("bare", channel, {"physical": physical})
    return replace(device, counts_faults=rng.random() < 0.6)


def elsewhere(rng, channel):
    """Return a device with no code, measured once by someone who states none of its flaws."""
    scales = PUBLISHED_SCALES[rng.integers(len(PUBLISHED_SCALES))]
    drift, excess = log_uniform(rng, 0.003, 0.04), 1
    if max(scales) >= 2 and rng.random() < 0.45:
        # An unsteady device, whose folds are noisier than the compiled gates that they repeat.
        drift, excess = log_uniform(rng, 0.04, 0.15), rng.lognormal(0.55, 0.3)
    experiment, physical = unsteady_response(
        rng,
        channel,
        scales,
        log_uniform(rng, 0.07, 4),
        drift=drift,
        excess=excess,
        coherent=rng.random() < 0.5,
        readout=readout_error(rng, log_uniform(rng, 0.005, 0.08) * (rng.random() < 0.85)),
    )
    return experiment.on("elsewhere", channel, {"physical": physical})


KINDS = (one_curve, correcting, detecting, damping, cancelling, calibrated, raw, bare, elsewhere)


def draw(kind, seed, **options):
    """Return a device of one `kind`. Seeds run through the physical channels in turn."""
    rng = np.random.default_rng([seed, *kind.__name__.encode()])
    return kind(rng, STOCHASTIC[seed % len(STOCHASTIC)], **options)
