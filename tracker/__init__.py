"""Who is where: enrolment, the catalog, sources, placement and the dashboard."""
