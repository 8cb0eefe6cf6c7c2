"""Variables that a user added by hand to stand for an expression, taken out again."""
