"""What the cases share: options, processes, rounds and the table."""
