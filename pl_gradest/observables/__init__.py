"""Write any operator as a combination of involutions."""
