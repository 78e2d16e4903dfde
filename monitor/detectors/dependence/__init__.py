"""The family `dependence`: returns are not IID."""
