"""Proofs for all sizes and rates: a solver lists the cases, and algebra settles each."""
