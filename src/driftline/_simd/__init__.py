"""Small matrices of fixed size as a Numba type, with subjects side by side in SIMD lanes. No statistics."""
