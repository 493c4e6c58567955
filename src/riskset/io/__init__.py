"""Reading users' files and writing ours, and the processes and consoles of the commands."""
