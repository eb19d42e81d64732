"""The gap distribution from counts alone, with no parametric form."""
