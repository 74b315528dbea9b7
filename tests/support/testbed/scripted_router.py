"""A UPnP router with habits that miniupnpd lacks.

It answers 404 for all but its description and one connection, lends ports only for good, and lets
anybody replace or delete any mapping.
"""

import re
import select
import socket
import threading
from http.server import BaseHTTPRequestHandler
from socketserver import TCPServer

from tests.support import router_samples as samples


class ScriptedRouter:
    def __init__(self, home, description):
        self.home, self.description = home, description
        self.named_host, self.redirects = home.gateway, False
        self.requests, self.mappings = [], {}
        self._running = True

    def __enter__(self):
        with self.home.router.entered():
            self._http = TCPServer(("", 0), _Handler)
        self._http.router = self
        self._searches = self.home.router.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._searches.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self._searches.bind(("239.255.255.250", 1900))
        group = socket.inet_aton("239.255.255.250") + socket.inet_aton(self.home.gateway)
        self._searches.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, group)
        self._answers = self.home.router.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._thread = threading.Thread(target=self._serve)
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._running = False
        self._thread.join()
        self._http.server_close()

    def _serve(self):
        while self._running:
            ready, _, _ = select.select([self._http, self._searches], [], [], 0.05)
            if self._http in ready:
                self._http.handle_request()
            if self._searches in ready:
                _, asker = self._searches.recvfrom(2048)
                url = f"http://{self.named_host}:{self._http.server_address[1]}/description.xml"
                self._answers.sendto(samples.search_answer(url), asker)

    def act(self, action, given):
        port = int(given.get("ExternalPort", 0))
        if action == "GetExternalIPAddress":
            return {"NewExternalIPAddress": self.home.router.address}
        if action == "AddPortMapping":
            if given["LeaseDuration"] != "0":
                return {"errorCode": 725}
            self.mappings[port] = (given["InternalClient"], int(given["InternalPort"]))
            return {}
        if port not in self.mappings:
            return {"errorCode": 714}
        host, inside = (self.mappings.pop if "Delete" in action else self.mappings.get)(port)
        return {"NewInternalClient": host, "NewInternalPort": inside}


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        router = self.server.router
        if self.path == "/description.xml" and router.redirects:
            self._answer(302)
        elif self.path in ("/description.xml", "/moved"):
            self._answer(200, router.description)
        else:
            self._answer(404)

    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"])).decode()
        if self.path != "/ctl/IPConn":
            return self._answer(404)
        action = self.headers["SOAPAction"].strip('"').partition("#")[2]
        values = self.server.router.act(action, dict(re.findall(r"<New(\w+)>([^<]*)", body)))
        return self._answer(500 if "errorCode" in values else 200, samples.action_answer(**values))

    def _answer(self, status, body=b""):
        self.server.router.requests.append(self.path)
        self.send_response(status)
        self.send_header("Location", "/moved")
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass
