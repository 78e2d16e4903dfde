"""What every layer uses: errors, events, the table of families, checksummed files, threads and the terminal."""
