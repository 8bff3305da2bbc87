"""What only a series needs: following its sources, cutting it into windows, and its motion."""
