"""Case files, results and checkpoints."""
