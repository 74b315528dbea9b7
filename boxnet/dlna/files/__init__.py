"""The files that a television fetches: videos, joined renditions, pictures and subtitles."""
