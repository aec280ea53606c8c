"""The run: a state machine that hands out jobs and takes outcomes, and its drivers."""
