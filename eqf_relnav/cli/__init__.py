"""The eqf-relnav command."""
