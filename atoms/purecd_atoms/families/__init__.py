"""One file a family: its function, its conjugate, and the constructors that use them."""
