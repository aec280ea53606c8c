"""Limits, set above real use, that turn a slip of the finger into a quick refusal."""

MAX_FOLDED_GATES = 10_000_000
"""Gates in one folded circuit."""

MAX_MODES = 20
"""Modes of one device."""

MAX_REPEATS = 10_000
"""Mitiq's `num_to_average`."""

MAX_VALUES = 1_000_000
"""Circuits times observables in one sweep."""

MAX_POINTS = 200
"""Noise levels in one extrapolation."""

MAX_COMBINED_POINTS = 1_000_000
"""Points given to `combine`, which merges those at one noise level."""

MAX_BITSTRING_SHOTS = 10_000_000
"""Shots of one job that returns a bitstring for each."""

DEFAULT_BITSTRING_SHOTS = 100_000
"""Where such a job is split unless the mode says otherwise, so that memory stays flat."""

MAX_CIRCUITS_PER_JOB = 100
"""Circuits in one job at a provider. They are all in memory while it is submitted."""

MAX_SHOTS = 10**15
"""Shots at one point. Floats count exactly up to here."""

MAX_VALUE = 1e50
"""The size of an expectation value or its error. Fits take up to their fourth powers."""

MAX_JOBS = 1_000_000
"""Jobs that one run is expected to take."""

MAX_FILE_NESTING = 20
"""Depth of brackets in a stored file."""

MAX_HEADER_BYTES = 2**20
"""How far into a stored file its format must be named."""

MAX_RECORD_BYTES = 500_000_000
"""One line of a checkpoint. Half of it holds the packed bits of 10⁷ shots on 192 qubits."""

MAX_RESULT_BYTES = 10_000_000
"""The file of one result, which takes about 10 kB."""

MAX_SWEEP_BYTES = 1_000_000_000
"""The file of a sweep's result, which takes about 7 kB for each value."""

MAX_SYNDROME_ROUNDS = 1000
"""In an unfolded circuit. Each round rejects some shots, so that next to none would pass more."""
