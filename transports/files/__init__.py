"""Reading and writing local files and pipes."""
