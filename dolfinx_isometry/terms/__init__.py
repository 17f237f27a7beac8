"""The terms of a plate's energy that both models share."""
