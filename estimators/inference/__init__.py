"""From a method and a sample to an effect, its bootstrap and its interval."""
