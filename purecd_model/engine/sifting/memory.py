"""What sifting keeps from one solve of a model for the next."""


class Memory:
    """It only guides the choice of columns and of the first step, so no answer depends on it."""

    def __init__(self) -> None:
        self.balance: float | None = None
        """The last round's step, as a multiple of |x| / |y| in its own scaling."""
