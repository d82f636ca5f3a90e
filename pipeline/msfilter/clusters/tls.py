"""The key that admits a process to one cluster. Whoever has it can run code on that cluster's workers."""

from __future__ import annotations

from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from distributed import Security


class Key(NamedTuple):
    """Both parts are PEM text. The certificate signs itself, and is the only one that the cluster trusts."""

    private: str
    certificate: str

    def security(self) -> Security:
        from distributed import Security

        parts = {"key": self.private, "cert": self.certificate}
        roles = ("client", "scheduler", "worker")
        fields = {f"tls_{role}_{part}": text for role in roles for part, text in parts.items()}
        return Security(require_encryption=True, tls_ca_file=self.certificate, tls_ciphers=None, **fields)


def new_key() -> Key:
    """Dask's `Security.temporary` is slower, being RSA, and is refused by a node whose clock is behind."""
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "msfilter")])
    now = datetime.now(UTC)
    certificate = x509.CertificateBuilder(
        issuer_name=name,
        subject_name=name,
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
        not_valid_before=now - timedelta(days=1),
        not_valid_after=now + timedelta(days=3650),
    ).sign(key, hashes.SHA256())
    pem = serialization.Encoding.PEM
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return Key(private.decode(), certificate.public_bytes(pem).decode())
