"""What all pictures share: axes, lettering, colours and legends."""
