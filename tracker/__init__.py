"""The tracker: who is where, enrolment, placement and the dashboard. `daemon` builds its parts."""
