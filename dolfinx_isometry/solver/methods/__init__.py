"""Each method supplies one step of the loop."""
