"""The Newton system (D + Bᵀ W B) dx = rhs + Bᵀ W target, one way of solving it a file."""
