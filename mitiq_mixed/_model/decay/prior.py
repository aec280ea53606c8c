"""The numbers that say what a response may look like before any data.

`fitted.py` holds their values, and `docs/method.md` the formulas in which they stand.
"""

from typing import NamedTuple

TYPICAL_RATE = 0.5
"""The decay for which a run is forecast: the physical signal is neither intact nor gone."""


class Prior(NamedTuple):
    """The distribution of hypotheses.

    A size x with an `x_tail` is drawn as x·E^tail, where E is exponential with mean 1. A large
    tail makes it next to nothing on most devices, and large on a few.

    Attributes:
        rate: The median of the main decay rate κ, for each unit of unfolded physical noise.
        rate_width: The scale of the logistic distribution of log κ.
        signal_to_spread: A usual amplitude, over the spread of one shot.
        signal_to_noise: The same over the least standard error, where the spread is unknown.
        faint_penalty: The power with which amplitudes below the usual one are rarer.
        noise_faint_penalty: The same where the spread is unknown.
        faint_share: The weight that even the faintest keeps, as values can be zero by symmetry.
        large_penalty: The power for amplitudes above all that the points show.
        lost_penalty: The same for the factor of signal that the least noisy point has lost.
        steep_penalty: The same for the further loss at the next point, if no run of ours chose it.
        bend: The curvature beyond that of one decay, as a share of the amplitude.
        bend_tail: Its tail.
        cancelling: The slope and curvature of decays that cancel at zero, as a share of the signal.
        cancelling_tail: Its tail.
        fast: The amplitude of faster decays, as a share of the bend.
        fast_tail: Its tail.
        slow: The amplitude of slower decays, as from damping, as a share of the main one.
        slow_tail: Its tail.
        reordering: How far folds miss their noise by repeating errors in another order.
        asymmetry: By what share of a fold the inverse gates' errors differ from the gates' own.
        asymptote_error: How far the asymptote is from a likely one, as a share of the signal.
        asymptote_tail: Its tail.
        unamplified: The level, up to 1, of errors that nobody stated and that folds do not scale.
        unamplified_tail: Its tail.
        readout: The share of the signal that they take at level 1.
        bias: What they add to every value of a mode at level 1, as a share of the signal.
        disorder: The level, up to 1, at which folds fail to scale the noise as stated.
        disorder_tail: Its tail.
        fold_excess: By what share the circuit is then quieter than the folds that repeat it.
        fold_excess_std: The standard deviation of that share.
        drift: The relative error that each point's noise then has on its own.
        partial_fold: The same, in whole folds, from folding only some of the gates.
        scatter: The error that each value has on its own, as a share of the usual amplitude.
        scatter_tail: Its tail.
        run_flaws: The share of disorder and scatter that is left in a run of ours.
        logical_flaws: The share of unamplified errors and disorder that a logical mode keeps.
        one_curve_flaws: The share that a device keeps if it is said to follow one curve.
        mismatch: The default standard deviation of the log of the noise that a mode really has.
        pairs: The share, up to 1, of a logical mode's noise that grows with the scale's square.
        pairs_tail: Its tail.
        unrelated: The share, up to 1, of a mode's curve that is its own, at the default mismatch.
        unrelated_tail: Its tail.
        own_amplitude: The amplitude of that curve, over the signal.
        own_rate: Its rate, over the root of the main one.
        unstated_noise: The standard error of a point that gives none, as a share of the signal.
    """

    rate: float
    rate_width: float
    signal_to_spread: float
    signal_to_noise: float
    faint_penalty: float
    noise_faint_penalty: float
    faint_share: float
    large_penalty: float
    lost_penalty: float
    steep_penalty: float
    bend: float
    bend_tail: float
    cancelling: float
    cancelling_tail: float
    fast: float
    fast_tail: float
    slow: float
    slow_tail: float
    reordering: float
    asymmetry: float
    asymptote_error: float
    asymptote_tail: float
    unamplified: float
    unamplified_tail: float
    readout: float
    bias: float
    disorder: float
    disorder_tail: float
    fold_excess: float
    fold_excess_std: float
    drift: float
    partial_fold: float
    scatter: float
    scatter_tail: float
    run_flaws: float
    logical_flaws: float
    one_curve_flaws: float
    mismatch: float
    pairs: float
    pairs_tail: float
    unrelated: float
    unrelated_tail: float
    own_amplitude: float
    own_rate: float
    unstated_noise: float
