"""The paper's guarantees, and checks of a run on them."""
