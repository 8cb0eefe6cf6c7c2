"""The primal-dual route: FDRS in a metric where an iteration is a product and an adjoint."""
