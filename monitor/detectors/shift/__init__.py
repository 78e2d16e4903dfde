"""The family `shift`: a symbol has left its own normal."""
