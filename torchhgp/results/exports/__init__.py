"""A mapping in the forms that other tools take."""
