"""The first-order methods that the paper's are compared with, and a student's own."""
