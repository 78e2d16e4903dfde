"""The family `direction`: the next move can be predicted."""
