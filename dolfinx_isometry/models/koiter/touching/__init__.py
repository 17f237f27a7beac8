"""Self-contact: the facets that may touch, their barrier, and the stages that shorten its reach."""
