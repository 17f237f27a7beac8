"""The problem as the user states it, and the checks that it can be solved."""
