"""A private certificate authority, and what it issues, as the files that a site would have."""

import ssl
from datetime import UTC, datetime, timedelta
from itertools import count

import trustme

from tests.support.receivers import HOST

_numbers = count()


class Authority:
    def __init__(self, folder):
        self._folder = folder
        self._authority = trustme.CA()
        self.ca = self._saved("ca", self._authority.cert_pem)

    def issue(self, name=HOST, expired=False):
        """The keys `cert` and `key` of a `tls` table."""
        end = datetime.now(UTC) + timedelta(days=-1 if expired else 30)
        issued = self._authority.issue_cert(name, not_after=end)
        return {
            "cert": self._saved("cert", issued.cert_chain_pems[0]),
            "key": self._saved("key", issued.private_key_pem),
        }

    def table(self, name=HOST, expired=False):
        """A `tls` table for mutual TLS, at either end."""
        return {"ca": self.ca} | self.issue(name, expired)

    def server_context(self, name=HOST, expired=False, mutual=False):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(*self.issue(name, expired).values())
        if mutual:
            context.load_verify_locations(self.ca)
            context.verify_mode = ssl.CERT_REQUIRED
        return context

    def client_context(self, mutual=False):
        context = ssl.create_default_context(cafile=self.ca)
        if mutual:
            context.load_cert_chain(*self.issue("client.test").values())
        return context

    def _saved(self, kind, blob):
        path = self._folder / f"{kind}-{next(_numbers)}.pem"
        blob.write_to_path(path)
        return str(path)
