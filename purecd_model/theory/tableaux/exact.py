"""From a model's floats back to the fractions that its author meant."""

from fractions import Fraction

# Adding up a constraint's terms, as in 0.08 - 0.07, moves a number by up to this share.
WRITTEN_ROUNDING = 1e-13
# People write decimals of up to this many digits,
MOST_WRITTEN_DIGITS = 12
# and fractions with up to this denominator.
LARGEST_WRITTEN_DENOMINATOR = 10_000


def fraction(number: float) -> Fraction:
    """1/10 for 0.1, and 1/3 for 1 / 3. Any other number is the decimal that Python prints."""
    printed = Fraction(repr(float(number)))
    if printed.denominator == 1:
        return printed
    guesses = (
        Fraction(f"{number:.{MOST_WRITTEN_DIGITS}g}"),
        printed.limit_denominator(LARGEST_WRITTEN_DENOMINATOR),
    )
    close = [guess for guess in guesses if abs(guess - printed) <= WRITTEN_ROUNDING * abs(printed)]
    return min(close, key=lambda guess: guess.denominator, default=printed)
