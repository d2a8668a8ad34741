"""The paper's search: damped best responses at control points."""
