"""Positions as surveyors give them, in a map grid or as latitude, longitude and height."""
