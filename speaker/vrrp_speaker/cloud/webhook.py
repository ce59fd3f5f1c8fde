"""Any cloud, through an HTTP service of the administrator's."""

import ssl

import urllib3

from vrrp_speaker.cloud.contract import MOST_BYTES, Contract
from vrrp_speaker.cloud.provider import ANSWER_TIMEOUT, CONNECT_TIMEOUT, Access, CloudError, Outlook


class Webhook(Contract):
    def __init__(self, access: Access) -> None:
        super().__init__(access)
        self._url = access.target.rstrip("/")
        try:
            trust = ssl.create_default_context(cadata=self.credentials.get("ca.crt"))
        except (ssl.SSLError, TypeError):
            raise CloudError("BadCredentials", "the Secret's ca.crt is not PEM") from None
        headers = {"Content-Type": "application/json"}
        if token := self.credentials.get("token"):
            headers["Authorization"] = f"Bearer {token}"
        # Without retries there are no redirects either, which would take the token elsewhere.
        self._pool = urllib3.PoolManager(
            headers=headers,
            maxsize=10,
            retries=False,
            timeout=urllib3.Timeout(connect=CONNECT_TIMEOUT, read=ANSWER_TIMEOUT),
            ssl_context=trust,
        )

    def ask(self, verb: str, request: bytes) -> bytes:
        url = f"{self._url}/{verb}"
        try:
            with self._pool.request("POST", url, body=request, preload_content=False) as answer:
                body, status = answer.read(MOST_BYTES), answer.status
        except urllib3.exceptions.HTTPError as error:
            message = f"the webhook did not answer `{verb}` ({type(error).__name__})"
            raise CloudError("Unreachable", message, Outlook.PASSING) from None
        if 200 <= status < 300:
            return body
        message = f"the webhook answered `{verb}` with {status}{self.explanation(body)}"
        if status in (401, 403):
            raise CloudError("PermissionDenied", f"{message}; check the Secret's token")
        if status == 429:
            raise CloudError("Throttled", message, Outlook.BUSY)
        raise CloudError(
            "CallFailed", message, Outlook.PASSING if status >= 500 else Outlook.LASTING
        )
