"""The array functions of the four schemes, and what they share."""
