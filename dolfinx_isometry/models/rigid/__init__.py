"""Rigid motions that the supports leave free: finding them, holding them, and undoing them."""
