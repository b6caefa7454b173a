"""The peers, each a program that runs in a process of its own."""
