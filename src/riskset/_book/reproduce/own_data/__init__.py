"""What stands between a user's file and a report that may leave a closed server."""
