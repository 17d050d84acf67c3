"""Run replicates in a child process with limits on time and memory, so that a crash costs only one call."""
