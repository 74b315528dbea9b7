"""Who belongs to a network: its keys, invites, enrolment and revocation."""
