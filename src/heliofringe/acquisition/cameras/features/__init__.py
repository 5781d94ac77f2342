"""A GenICam camera's features: finding them, bringing them to a known state, and putting them back."""
