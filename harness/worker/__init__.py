"""What runs on the workers: batches of replicates, in a process of their own."""
