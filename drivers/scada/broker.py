"""How an MQTT broker is reached: its address and credentials, and why that may fail."""

import ssl
from dataclasses import dataclass, field
from pathlib import Path

from drivers.errors import RunError


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    client_id: str
    keepalive_s: int = 60
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    password_file: Path | None = None
    tls: bool = False
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None


def password_of(broker: Broker) -> str | None:
    if not broker.password_file:
        return broker.password
    try:
        return broker.password_file.read_text("utf-8-sig").rstrip("\r\n")
    except (OSError, ValueError) as error:
        reason = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
        # The path is not shown: someone may have put the password itself there.
        raise RunError(f"cannot read password_file ({reason}); check it in [mqtt]") from None


def tls_context_of(broker: Broker) -> ssl.SSLContext:
    files = str(broker.ca_file)
    try:
        context = ssl.create_default_context(cafile=broker.ca_file)
        if broker.ca_file:
            # From 3.13, Python wants extensions that home-made authorities lack, such as one made
            # by Mosquitto's manual. The chain and the name are checked all the same.
            context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        if broker.cert_file:
            files = f"{broker.cert_file} with its key"
            # With no password at all, OpenSSL would ask the terminal for one.
            context.load_cert_chain(broker.cert_file, broker.key_file, password="")
    except OSError as error:
        raise RunError(
            f"cannot load {files} ({error.strerror}); "
            "give PEM files that the service may read, and a key with no passphrase"
        ) from error
    return context


def explained(error: Exception) -> str:
    if isinstance(error, RunError):
        return str(error)
    if isinstance(error, ssl.SSLCertVerificationError):
        return (
            f"its certificate is not trusted ({error.verify_message}); "
            "check ca_file, that host is the name in the certificate, and this computer's clock"
        )
    if isinstance(error, ssl.SSLError):
        return f"TLS failed ({error.reason}); check that this port uses TLS"
    if isinstance(error, TimeoutError):
        return "it does not answer; check the network and the broker"
    if isinstance(error, OSError):
        return f"cannot connect ({error.strerror}); check host, port, tls and the broker"
    return f"its answer is not MQTT ({type(error).__name__}); check host and port"
