"""The guarantees of the plain iteration, as proved by Damek Davis, and checks of a run on them."""

from fdrs_model.theory.bounds.applicable import applicable_rate
from fdrs_model.theory.bounds.auditing import Audit, audit

__all__ = ["Audit", "applicable_rate", "audit"]
