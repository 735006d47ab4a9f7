"""A model of two variables in the plane, with the path of each method."""
