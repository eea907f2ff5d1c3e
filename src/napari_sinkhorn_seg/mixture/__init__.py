"""Gaussian mixtures fitted by Sinkhorn, vanilla or overparameterized EM, on plain arrays."""
