"""`blocks=True`: tile each population by one shape, and keep each tile in one part."""
