"""Tags that stand before, between or after the audio of any format: ID3, APE and Lyrics3."""
