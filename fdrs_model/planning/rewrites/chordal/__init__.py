"""A sparse semidefinite block, as small blocks on the cliques of a chordal graph."""
