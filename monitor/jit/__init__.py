"""What compiled loops are made with: the decorators, array types, and state kept in record arrays."""
