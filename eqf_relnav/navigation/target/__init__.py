"""The target's rotation, as the other user of the supervisor, and its link to the position."""
