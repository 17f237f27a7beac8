"""What is said of a state: its fields, reactions, error and warnings."""
