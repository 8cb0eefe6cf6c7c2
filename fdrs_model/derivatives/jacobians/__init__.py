"""The Jacobian of each function's prox, as a product with a vector. `table.py` lists them."""
