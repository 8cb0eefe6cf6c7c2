"""Branch and bound, for models with integer or boolean variables."""
