"""`boxnet keys`. It is with the server, since a new publisher's key has to sign the library."""
