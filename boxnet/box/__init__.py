"""The box daemon: viewing, uploading and the link to the tracker."""
