"""Entropies under marginals, as in optimal transport, where a block's step has a closed form."""
