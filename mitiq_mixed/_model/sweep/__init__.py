"""What the values of a sweep teach each other."""
