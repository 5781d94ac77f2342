"""SolTrace projects (.stinput) and their surface files."""
