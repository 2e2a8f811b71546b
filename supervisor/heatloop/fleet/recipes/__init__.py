"""The site's recipes: programs with versions, which go to any loop or machine."""
