"""What the rest of the engine calculates with. Nothing here knows of insurance."""
