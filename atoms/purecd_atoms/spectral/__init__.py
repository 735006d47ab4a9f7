"""Functions of a matrix that depend only on its eigenvalues, or on its singular values.

Such a function is a vector function of those values. Its conjugate is the vector function's
conjugate, and its prox keeps the matrix's eigenvectors (Lewis, 1995 and 1996). So one
implementation, in `lifting`, serves them all.
"""
