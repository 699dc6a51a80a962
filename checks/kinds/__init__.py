"""The kinds of claim that can be made about any model."""
