"""One energy in each file. `base` is all that the solver knows of them."""
