"""Parts to cores: which chip takes each part, and where on its mesh."""
