"""From p-values to alerts that are rare, calibrated and explained."""
