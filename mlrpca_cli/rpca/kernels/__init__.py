"""The compiled inner loops. They alone compute on tiles; the solvers state the mathematics."""
