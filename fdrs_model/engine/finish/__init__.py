"""The finish: Newton steps on the terms that FDRS has been using. Users know it as the polish."""
