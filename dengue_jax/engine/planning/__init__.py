"""What is decided on the host before runs are solved: sizes, tiles, and the work that runs share. Start at sizes.py."""
