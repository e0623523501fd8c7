"""The sensor and force errors that the filter can estimate, each declared in one place."""
