"""Who is asking: API keys, read-only tokens for links, and the rate of requests."""

import hashlib
import hmac
import math
import os
import time
from collections import OrderedDict
from dataclasses import dataclass

from jumpchain.schemas.limits import Limit
from jumpchain.service.problems import Refusal, past, retry_after
from jumpchain.worker.settings import positive

REQUESTS_PER_MINUTE = Limit("REQUESTS_PER_MINUTE", 120_000, "requests in a minute")

_CLIENTS_TRACKED = 50_000
_CHALLENGE = {"WWW-Authenticate": "Bearer"}


def listed(variable: str) -> list[str]:
    """The entries of a variable, separated by commas or white space."""
    return os.environ.get(variable, "").replace(",", " ").split()


def _digest(text: str, purpose: bytes) -> bytes:
    return hmac.digest(text.encode(errors="replace"), purpose, hashlib.sha256)


@dataclass(frozen=True)
class Identity:
    owner: str
    signing_key: bytes | None = None
    token: str | None = None
    """The token that the request came with. It is passed on as it is, so its holder cannot prolong it."""

    def token_for(self, job_id: str) -> str | None:
        if self.signing_key is None:
            return self.token
        lifetime = positive("JUMPCHAIN_TOKEN_SECONDS", 3600)
        # A link stays the same for a while, so that browsers can cache what it leads to.
        stride = max(lifetime // 10, 1)
        return _token(self.signing_key, job_id, str(int(math.ceil((time.time() + lifetime) / stride) * stride)))


def _token(signing_key: bytes, job_id: str, expiry: str) -> str:
    message = f"{job_id} {expiry}".encode(errors="replace")
    return f"{expiry}.{hmac.digest(signing_key, message, hashlib.sha256).hex()[:32]}"


class Keys:
    """Holds only digests. They are of equal length and all are compared, so the time taken tells nothing."""

    def __init__(self, keys: list[str]) -> None:
        self._identities = {
            _digest(key, b"key"): Identity(_digest(key, b"owner").hex()[:24], _digest(key, b"token")) for key in keys
        }

    def __bool__(self) -> bool:
        return bool(self._identities)

    def by_key(self, key: str | None) -> Identity:
        if not self._identities:
            return Identity("public")
        if key is None:
            raise Refusal(401, "This server needs a key. Send 'Authorization: Bearer KEY'.", _CHALLENGE)
        given = _digest(key, b"key")
        matches = [identity for known, identity in self._identities.items() if hmac.compare_digest(known, given)]
        if not matches:
            raise Refusal(401, "This key is not one of the server's.", _CHALLENGE)
        return matches[0]

    def by_token(self, token: str, job_id: str) -> Identity:
        expiry, given = token.partition(".")[0], token.encode(errors="replace")
        owners = [
            identity.owner
            for identity in self._identities.values()
            if hmac.compare_digest(_token(identity.signing_key or b"", job_id, expiry).encode(errors="replace"), given)
        ]
        if not owners:
            raise Refusal(401, "This token is not valid for this job.", _CHALLENGE)
        if int(expiry) < time.time():
            raise Refusal(401, "This token has expired. Read the job again for fresh links.", _CHALLENGE)
        return Identity(owners[0], token=token)


class Rates:
    """A token bucket for each client, holding one minute's allowance."""

    def __init__(self) -> None:
        self._most = REQUESTS_PER_MINUTE.value
        self._buckets: OrderedDict[str, tuple[float, float]] = OrderedDict()

    def spend(self, client: str) -> None:
        now, per_second = time.monotonic(), max(self._most, 1) / 60
        left, then = self._buckets.pop(client, (self._most, now))
        left = min(left + (now - then) * per_second, self._most)
        self._buckets[client] = (left - 1 if left >= 1 else left, now)
        if len(self._buckets) > _CLIENTS_TRACKED:
            self._buckets.popitem(last=False)
        if left < 1:
            raise past(REQUESTS_PER_MINUTE, 429, headers=retry_after(math.ceil((1 - left) / per_second)))
