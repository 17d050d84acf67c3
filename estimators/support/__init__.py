"""What all of the code shares: errors, messages, the checking of options, compiling, and parallel calls."""
