"""The family `tradable`: a simple rule would have made money after costs."""
