"""Where results go: Prometheus, the events file, the page and the terminal."""
