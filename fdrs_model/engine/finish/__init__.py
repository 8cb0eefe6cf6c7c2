"""The polish: Newton's method on the proxes and the linear system that FDRS has been using."""
