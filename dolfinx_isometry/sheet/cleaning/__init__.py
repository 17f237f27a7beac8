"""What is checked, joined, turned over and smoothed in a user's mesh."""
