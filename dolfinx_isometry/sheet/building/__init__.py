"""Sheets that are made from a shape or a drawing."""
