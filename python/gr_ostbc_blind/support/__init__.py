"""What every other folder uses: checks, names, optional packages and the C++ extension."""
