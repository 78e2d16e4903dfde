"""The family `feed`: what no market does. Each detector reads ticks, and judges by the symbol's own habits."""
