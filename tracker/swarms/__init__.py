"""Who is online and watches what: the search for sources, helper boxes and reachability."""
