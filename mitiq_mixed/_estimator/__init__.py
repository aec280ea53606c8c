"""`MixedEstimator`: sweeps behind the interface of a Qiskit Estimator."""
