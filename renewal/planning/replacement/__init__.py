"""When to replace a part: at an age, or at fixed times."""
