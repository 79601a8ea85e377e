"""Worker processes, their deadlines, and the code that is shipped to them."""
