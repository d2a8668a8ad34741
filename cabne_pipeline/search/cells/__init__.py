"""Moving and splitting the cells of a profile whose certificate missed the target."""
