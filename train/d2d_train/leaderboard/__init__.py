"""The leaderboard page: every fitting policy on every task."""
