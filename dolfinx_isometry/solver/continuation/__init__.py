"""Ways from an easy problem to the one that was asked: in load, penalty, thickness and mesh."""
