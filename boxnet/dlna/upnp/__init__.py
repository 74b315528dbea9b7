"""UPnP itself: the descriptions of the device, calls by SOAP, and events."""
