"""The simplex method as on the board: dense tableaux in exact fractions."""
