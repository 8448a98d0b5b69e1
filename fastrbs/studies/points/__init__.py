"""The points of a sweep: from the user's axes and logs, through the distinct solves, to the Dataset."""
