"""From finished jobs to points with a covariance."""
