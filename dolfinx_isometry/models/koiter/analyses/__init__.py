"""What is asked of a shell besides its equilibrium: modes, gradients and motion."""
